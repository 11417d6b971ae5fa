"""The names that programs may rely on."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import swingwatch

PAGE = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")


def test_the_example_in_the_docs_prints_what_it_says(capsys):
    example = re.search(r"```python\n(.*?)```", PAGE, re.S)[1]
    exec(example, {})
    promised = re.findall(r"  # (.*)", example)
    assert capsys.readouterr().out.splitlines()[: len(promised)] == promised


@pytest.mark.parametrize("name", swingwatch.__all__)
def test_each_exported_name_loads_and_is_documented(name):
    assert getattr(swingwatch, name).__name__ == name
    assert name in PAGE


def test_importing_the_package_loads_nothing_heavy():
    probe = "import sys, swingwatch; print(sorted({'numpy', 'numba', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True).stdout == "[]\n"
