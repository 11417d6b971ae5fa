from pathlib import Path

import pytest

from swingwatch.formats.phasors.recording import VERSION, read_recording
from swingwatch.messages.feed import Frame

TESTS = Path(__file__).parents[1]


def frames(version):
    (path,) = TESTS.glob(f"*/data/recording-{version}.jsonl.gz")
    return [message for message in read_recording(path) if isinstance(message, Frame)]


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_recording_of_every_version_is_kept_and_opens_whole(version, caplog):
    assert frames(version)
    assert not caplog.records


def test_version_3_keeps_the_class_the_window_and_the_mark_of_modified_data():
    assert [(frame.service_class, frame.window, frame.modified) for frame in frames(3)] == [("M", 0.4, True)]
    assert [(frame.service_class, frame.window, frame.modified) for frame in frames(2)] == [(None, None, False)]
