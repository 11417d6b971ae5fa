"""Seeded damage gives a result or an `InputError`, and nothing else."""

import os
import random
import re

import pytest

from swingwatch.errors import InputError
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.inspection.report import inspect_file
from swingwatch.inspection.wording import in_words
from tests.bridge.wire import capture, conversation, mutated, with_valid_crc
from tests.formats.test_saved_otherwise import READERS

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "80"))
WORDS = [b"", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"9" * 5000, b'"', b"'", b"/", b",", b"\n", b"\xc2\xb2"]


def damaged(clean, rng):
    if rng.random() < 0.4:
        return mutated(clean, rng)
    parts = re.split(rb"([,\s]+)", clean)
    for _ in range(rng.randint(1, 3)):
        parts[rng.randrange(0, len(parts), 2)] = rng.choice([*WORDS, rng.choice(parts)])
    return b"".join(parts)


def outcomes(path, versions, read):
    seen = set()
    for version in versions:
        path.write_bytes(version)
        try:
            read()
            seen.add("read")
        except InputError as error:
            assert str(path.parent) in str(error)
            seen.add("refused")
    return seen


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_text_file(data, ieee9, name):
    clean, rng = (data / name).read_bytes(), random.Random(name)
    versions = (damaged(clean, rng) for _ in range(ROUNDS))
    assert outcomes(data / name, versions, lambda: READERS[name](data, ieee9)) == {"read", "refused"}


def test_inspecting_a_damaged_export(data, ieee9):
    path, rng = data / "export.csv", random.Random(1)
    versions = [damaged(path.read_bytes(), rng) for _ in range(ROUNDS)]
    assert outcomes(path, versions, lambda: in_words(inspect_file(str(path), grid=ieee9))) == {"read", "refused"}


@pytest.mark.parametrize("extended", [False, True])
def test_a_damaged_capture_even_with_valid_checksums(tmp_path, ieee9, extended):
    path, rng, frames = tmp_path / "a.pcap", random.Random(2), conversation(extended)

    def version():
        if rng.random() < 0.4:
            return mutated(capture(frames, ng=rng.random() < 0.5), rng)
        return capture([with_valid_crc(mutated(frame, rng)) if rng.random() < 0.5 else frame for frame in frames])

    def read():
        in_words(inspect_file(str(path), grid=ieee9))
        list(read_stream(path, ieee9))

    assert outcomes(path, (version() for _ in range(2 * ROUNDS)), read) == {"read", "refused"}
