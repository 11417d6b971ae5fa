import pytest

from swingwatch.formats.text import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("name", ["Faë Dîbé-Reçrâlî", "Ås 😀 é", "北京", "Москва"])
def test_a_short_unicode_file_keeps_its_names(tmp_path, name, encoding):
    text = f"fault_bus,from_bus,to_bus,name\n29,28,29,\n16,16,17,{name}\n4,4,5,Other\n"
    (tmp_path / "a.csv").write_text(text, encoding)
    assert read_text(tmp_path / "a.csv") == text
