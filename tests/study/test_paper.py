import json
import re
from functools import partial
from pathlib import Path
from pkgutil import resolve_name

import pytest

from swingwatch.study.paper import report


@pytest.fixture
def fewer_grids(monkeypatch):
    monkeypatch.setattr(report, "recompute", partial(report.recompute, others=["ieee14"]))


def test_table_2_is_computed_again_into_one_page(cli, tmp_path, fewer_grids):
    status, text, _ = cli("paper", "--json", "--out", tmp_path / "new")
    rows = json.loads(text)["rows"]
    assert status == 0
    assert [row["type"] for row in rows] == ["II", "II", "IV", "III"]
    assert [row["tds"] for row in rows] == ["stable", "stable", "unstable", "stable"]
    assert [row["t_norm"] for row in rows[:2]] == pytest.approx([16.71, 17.61], abs=0.015)
    for baseline in ("com", "dm"):
        assert [row[baseline] for row in rows[:3]] == ["stable", "stable", "undetermined"]
    assert max(row["difference_degrees"] for row in rows) < 2

    page = (tmp_path / "new" / "paper.html").read_text("utf-8")
    assert re.findall(r"<figcaption>Figure (\d+)", page) == ["6", "7", "8", "9", "10"] and page.count("<svg") == 6
    assert not re.search(r"<script|src=|href=\"(?!#|data:)", page)
    assert "<td>16.71<q>16.71</q>" in page
    assert "<mark>6.94&nbsp;≠</mark><q>7.88</q>" in page


def test_json_alone_writes_no_file(cli, tmp_path, monkeypatch, fewer_grids):
    monkeypatch.chdir(tmp_path)
    assert json.loads(cli("paper", "--json")[1])["report"] is None and not list(tmp_path.iterdir())


def test_every_function_that_the_docs_map_an_equation_to_exists():
    page = (Path(__file__).parents[2] / "docs" / "paper.md").read_text("utf-8")
    names = re.findall(r"`((?:grid|dynamics|stability|study)\.[\w.]+)`", page)
    assert len(names) > 25
    assert all(callable(resolve_name(f"swingwatch.{name}")) for name in names)
