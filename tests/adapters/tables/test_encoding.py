import codecs

import pytest

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.tables.encoding import MAX_TEXT_BYTES, read_text

TEXT = "name = 'Ærø'\ntemperature = '20 °C'\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.txt"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
    ],
)
def test_every_encoding_and_line_end_gives_the_same_text(path, mark, encoding, line_end):
    path.write_bytes(mark + TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path) == TEXT


def test_a_code_page_is_guessed_only_on_request(path):
    path.write_bytes(f"\n{TEXT}".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2: .* save the file as UTF-8"):
        read_text(path)
    assert read_text(path, any_code_page=True) == f"\n{TEXT}"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04rest", "save it as CSV"),
        (b"height,m\n1,340\n\0\0\0", "zero bytes"),
        (TEXT.encode("utf-16")[:-1], "not valid UTF-16"),
        (b" " * (MAX_TEXT_BYTES + 1), "at most 16 MB"),
    ],
    ids=["workbook", "zeros", "cut", "huge"],
)
def test_what_is_not_text_is_refused(path, data, cause):
    path.write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(path, any_code_page=True)


def test_a_missing_file_is_named(path):
    with pytest.raises(InputError, match=r"file\.txt: No such file"):
        read_text(path)
