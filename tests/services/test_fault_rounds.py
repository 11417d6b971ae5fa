import sys

import pytest

from tests.services.fault_rounds import FAILURES, FaultRounds


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit the files of a running process")
def test_whatever_fails_in_a_late_cleared_fault_its_alarm_is_listed_and_sent_once(tmp_path):
    with FaultRounds(tmp_path) as rounds:
        # The disk comes before a crash of the monitor, which then shows what the journal has kept.
        for seed, failure in enumerate(reversed(FAILURES)):
            rounds.play(seed, failure)
    assert (rounds.tally.problems, len(rounds.tally.takeovers)) == ([], 1)
