import gzip
import random
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swingwatch.errors import InputError
from swingwatch.formats.phasors import recording
from swingwatch.formats.phasors.recording import RecordingWriter, is_recording, read_recording, write_recording
from swingwatch.messages.feed import Frame

FORMAT_1 = Path(__file__).parent / "data" / "recording-1.jsonl.gz"
TEXT = gzip.decompress(FORMAT_1.read_bytes())
LINES = TEXT.splitlines(keepends=True)
MESSAGES = list(read_recording(FORMAT_1))


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "saved").write_bytes(content)
        return tmp_path / "saved"

    return save


def test_a_recording_of_format_1_still_opens():
    run, *rest = MESSAGES
    assert (run.grid.name, len(run.grid.buses)) == ("ieee9", 9)
    assert [message.t for message in rest if message.kind == "event"] == [1, 1.25]
    assert sum(message.kind == "frame" for message in rest) == 46


@pytest.mark.parametrize("name", ["r.jsonl", "r.jsonl.gz"])
def test_what_is_written_is_read_back_and_always_has_the_same_bytes(tmp_path, name):
    gappy = Frame(t=2, buses=(1, 2), vm=(float("nan"), 1), va=(None, 0))
    for path in (tmp_path / name, tmp_path / f"again-{name}"):
        write_recording(path, [*MESSAGES, gappy])
    assert list(read_recording(path)) == [*MESSAGES, gappy.model_copy(update={"vm": (None, 1)})]
    assert path.read_bytes() == (tmp_path / name).read_bytes()
    assert path.read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")


@pytest.mark.parametrize("name", ["r.jsonl", "r.jsonl.gz"])
def test_all_that_was_flushed_before_a_crash_is_read(tmp_path, name):
    with RecordingWriter(tmp_path / name) as writer:
        for message in MESSAGES:
            writer.write(message)
        writer.flush()
        assert list(read_recording(tmp_path / name)) == MESSAGES


@pytest.mark.parametrize("whole", [TEXT, FORMAT_1.read_bytes()], ids=["plain", "gzipped"])
def test_a_file_cut_short_is_read_up_to_the_cut_with_a_warning(saved, caplog, whole):
    read = list(read_recording(saved(whole[:-500])))
    assert 25 < len(read) < len(MESSAGES)
    assert read == MESSAGES[: len(read)]
    assert "is cut short at line" in caplog.text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (b'{"kind":"frame"}', "frame.t: Field required"),
        (b'{"kind":"new"}', "unknown `kind`"),
        (b"\xe9", "is not UTF-8"),
    ],
)
def test_a_line_that_cannot_be_used_is_skipped_and_named(saved, caplog, line, words):
    assert list(read_recording(saved(b"".join([*LINES[:9], line + b"\n", *LINES[9:]])))) == MESSAGES
    assert f"line 10: {words}" in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf" + TEXT,
        TEXT.replace(b"\n", b"\r\n\r\n"),
        TEXT.decode().encode("utf-16"),
        TEXT.rstrip(),
    ],
    ids=["bom", "crlf", "utf-16", "no last newline"],
)
def test_saved_another_way_it_reads_the_same(saved, caplog, content):
    assert is_recording(saved(content))
    assert (list(read_recording(saved(content))), caplog.text) == (MESSAGES, "")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT.replace(b'"v":1', b'"v":99', 1), "of format 99, and this release reads 1 to"),
        (b"".join(LINES[1:]), "is no recording"),
        (b"".join([LINES[0], *LINES[2:]]), "line 2: a recording starts with a run"),
        (LINES[0], "ends before its grid"),
        (b"".join(LINES[:2]) + b"[" * 10**5 + b"\n" + b"x\n" * 200, "line 103"),
        (gzip.compress(LINES[0] + b"\n" * 10**6), "empty lines in a row"),
        (gzip.compress(LINES[0] + b" " * 2**21), "line 2 is longer than 1 MB"),
    ],
    ids=["newer", "no header", "no run", "no grid", "rubbish", "blank", "long"],
)
def test_what_cannot_be_replayed_is_refused_with_the_cause(saved, monkeypatch, content, words):
    monkeypatch.setattr(recording, "MAX_LINE", 2**20)
    with pytest.raises(InputError, match=words):
        list(read_recording(saved(content)))


@given(st.integers(0, 10**6), st.booleans())
def test_random_damage_gives_frames_or_a_clean_error(tmp_path_factory, seed, packed):
    rng, content = random.Random(seed), bytearray(FORMAT_1.read_bytes() if packed else TEXT)
    for _ in range(3):
        content[rng.randrange(len(content))] = rng.randrange(256)
    path = tmp_path_factory.mktemp("fuzz") / "damaged"
    path.write_bytes(content)
    try:
        assert next(iter(list(read_recording(path)))).grid
    except InputError as error:
        assert str(path) in str(error)


def test_a_recording_of_format_2_opens_with_its_line_fault_open_end_and_currents():
    _, change, frame = read_recording(FORMAT_1.with_name("recording-2.jsonl.gz"))
    assert (change.events[0].position, change.events[1].at) == (0.25, 7)
    assert (frame.branches, frame.im, frame.ia) == (("8-7:1",), (4.5,), (-80,))
