"""A file saved in another ordinary way gives what the clean one gives."""

import re

import pytest

from swingwatch.formats.phasors.channels import load_channels
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.loading.lookup import load_grid, load_scenario

READERS = {
    "valley.raw": lambda data, grid: load_grid(data / "valley.raw"),
    "valley.dyr": lambda data, grid: load_grid(data / "valley.raw", data / "valley.dyr"),
    "link.m": lambda data, grid: load_grid(data / "link.m"),
    "export.toml": lambda data, grid: (load_scenario(data / "export.toml"), load_channels(data / "export.toml")),
    "export.csv": lambda data, grid: list(read_stream(data / "export.csv", grid, load_channels(data / "export.toml"))),
    "grid/buses.csv": lambda data, grid: load_grid(data / "grid"),
    "grid/machines.csv": lambda data, grid: load_grid(data / "grid"),
}
ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
}
LAYOUTS = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "padded": lambda text: text.replace(",", " , "),
    "quoted decimal commas": lambda text: re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', text),
    "upper case": str.upper,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "title": lambda text: "Export of 2024, page 1\nStation,North\n\n" + text,
    "row of units": lambda text: text.replace("\n", "\ns,kV,deg\n", 1),
    "reversed columns": lambda text: "\n".join(",".join(row.split(",")[::-1]) for row in text.splitlines()),
}


def check(data, grid, name, save):
    clean = READERS[name](data, grid)
    (data / name).write_bytes(save((data / name).read_text("utf-8")))
    assert READERS[name](data, grid) == clean


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("name", READERS)
def test_any_file_in_another_encoding(data, ieee9, name, encoding):
    check(data, ieee9, name, ENCODINGS[encoding])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", [name for name in READERS if name.endswith(".csv")])
def test_any_table_in_another_layout(data, ieee9, name, layout):
    check(data, ieee9, name, lambda text: LAYOUTS[layout](text).encode())


@pytest.mark.parametrize(
    ("name", "page"),
    [
        *((n, "cp1252") for n in ("SÃO JOÃO", "PEÑÓN", "QUÉBEC", "Århus", "ÎLE 5°")),
        ("Подстанция", "cp1251"),
        ("北京变电站", "gb18030"),
    ],
)
def test_names_in_a_legacy_code_page_are_kept(data, name, page):
    path = data / "valley.raw"
    path.write_bytes(path.read_text("utf-8").replace("MÜHLE", name).encode(page))
    assert load_grid(path).buses[3].name == name


def test_thousands_separators_are_read_where_the_table_shows_its_decimal_mark(tmp_path, ieee9):
    for text in ("0,5;132.790,5;0\n0,6;132.790;0", "0.5;132,790.5;0\n0.6;132 790;0"):
        (tmp_path / "a.csv").write_text("t;m;a\n" + text)
        (tmp_path / "a.toml").write_text("[[channels]]\nbus=4\nmagnitude='m'\nangle='a'\nunit='V-phase'")
        frames = read_stream(tmp_path / "a.csv", ieee9, load_channels(tmp_path / "a.toml"))
        assert [frame.vm[0] for frame in frames] == pytest.approx([1, 1], abs=1e-5)
