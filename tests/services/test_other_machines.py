"""What Linux can show of the hazards on Windows."""

import mimetypes
import os
import subprocess
import sys

from dashboard.app import build_app
from dashboard.grids import Grids
from swingwatch.processes import free_port
from tests.live import ROOT


def swingwatch(*arguments, **env):
    return subprocess.run([sys.executable, "-m", "launcher", *arguments], capture_output=True, env=os.environ | env)


def test_scripts_are_served_as_scripts_whatever_the_registry_says(monkeypatch):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, ".mjs", "text/plain")
    answer = build_app(Grids(print, bool)).server.test_client().get("/assets/main.mjs", base_url="http://127.0.0.1")
    assert (answer.status_code, answer.mimetype) == (200, "text/javascript")
    answer.close()


def test_output_in_a_legacy_code_page_escapes_what_that_lacks():
    done = swingwatch("assess", "ieee9", PYTHONIOENCODING="cp1252")
    assert (done.returncode, rb"\u03bb" in done.stdout, b"?" in done.stdout) == (0, True, False)


def test_a_child_has_no_pipe_on_its_standard_input(start):
    assert os.readlink(f"/proc/{start('broker', '--port', free_port()).process.pid}/fd/0") == os.devnull


def test_the_demo_of_a_table_advises_only_options_that_it_takes(tmp_path):
    (table := tmp_path / "x.csv").write_text("time,bus1_vm,bus1_va\n0,1,0\n")
    advice, options = (
        swingwatch("demo", "--no-browser", table, "--dynamics", tmp_path / "x.dyr").stderr.decode(),
        swingwatch("demo", "--help").stdout.decode(),
    )
    advised = [word for word in advice.split() if word.startswith("--")]
    assert advised and all(word in options for word in advised)


def test_a_kernel_runs_where_no_folder_can_be_written(tmp_path):
    """A file in each folder's place stops even root."""
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    (tmp_path / "a.py").write_text(
        "from swingwatch.numerics.compiled import kernel\nprint(kernel(lambda x: x + 1)(1))\n"
    )
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    env = os.environ | nowhere | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, tmp_path / "a.py"], capture_output=True, text=True, env=env)
    assert (done.stdout, "Set NUMBA_CACHE_DIR" in done.stderr) == ("2\n", True)
