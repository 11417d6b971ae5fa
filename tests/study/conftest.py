import sys

import pytest

from launcher.cli import main


@pytest.fixture
def cli(capsys, monkeypatch):
    """`cli(*words)` gives the exit status, standard output and standard error of `swingwatch WORDS`."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["swingwatch", *map(str, words)])
        monkeypatch.setenv("COLUMNS", "160")
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run
