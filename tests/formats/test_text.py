import pytest

from swingwatch.formats.text import read_lines, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("name", ["Faë Dîbé-Reçrâlî", "Ås 😀 é", "北京", "Москва"])
def test_a_short_unicode_file_keeps_its_names(tmp_path, name, encoding):
    text = f"fault_bus,from_bus,to_bus,name\n29,28,29,\n16,16,17,{name}\n4,4,5,Other\n"
    (tmp_path / "a.csv").write_text(text, encoding)
    assert read_text(tmp_path / "a.csv") == text


@pytest.mark.parametrize(
    ("name", "page"), [("新福島", "shift_jis"), ("신서산", "cp949"), ("Łódź", "cp1250"), ("Αθήνα", "cp1253")]
)
def test_a_code_page_that_is_not_read_gives_a_warning_with_the_name_as_it_was_read(tmp_path, caplog, name, page):
    (tmp_path / "a.csv").write_text(f"bus,name\n1,Other\n2,{name}\n", page)
    garbled = read_text(tmp_path / "a.csv").split(",")[-1].strip()
    assert "is not UTF-8" in caplog.text and repr(garbled) in caplog.text


def test_a_legacy_letter_far_into_a_file_of_utf_8_is_reported_once_with_its_line(tmp_path, caplog):
    (tmp_path / "a.csv").write_bytes(b"1,Other\n" * 9000 + "2,Köln\n".encode("cp1252") * 2)
    assert len(list(read_lines(tmp_path / "a.csv"))) == 9002
    assert [", line 9001: has letters in another encoding" in each for each in caplog.messages] == [True]
