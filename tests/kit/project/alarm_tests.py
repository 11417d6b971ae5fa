"""A user's tests. They run in a folder of their own, against the installed package."""

import pytest

import monitor


def test_late_clearing_is_announced_in_time(swingwatch):
    run = swingwatch.play("late.toml")
    alarm = run.expect_alarm(cause="loss_of_sync", before=1.5)
    assert alarm.priority == monitor.CRITICAL
    run.expect_no_alarm(cause="model_mismatch")

    with pytest.raises(AssertionError, match=r"(?s)these came.*loss_of_sync  critical"):
        run.expect_alarm(cause="islanding")
    with pytest.raises(AssertionError, match="expected an alarm"):
        run.expect_alarm(cause="loss_of_sync", before=1.0)
    with pytest.raises(AssertionError, match="expected no alarm"):
        run.expect_no_alarm(cause="fault")
    with pytest.raises(ValueError, match="cause must be one of"):
        run.expect_no_alarm(cause="los_of_sync")
