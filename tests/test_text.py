import io
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clmfort import CLMError
from clmfort._text import decode, read_text

TEXT = "   12    6\nσ = 0.5 for café\n\n"
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_every_unicode_encoding_and_line_end_gives_the_same_text(encoding, mark):
    for newline in ["\n", "\r\n", "\r", "\r\r\n"]:
        data = (mark + TEXT.replace("\n", newline)).encode(encoding)
        for end in [b"", b"\x1a", "\x1a\r\n".encode(encoding), "\0\0".encode(encoding)]:
            assert decode(data + end) == TEXT


def test_a_windows_code_page_is_the_last_resort():
    assert decode("café – 5 €".encode("cp1252")) == "café – 5 €"


def test_text_after_an_end_of_file_mark_is_not_dropped():
    assert decode(b"1\n\x1a2\n") == "1\n\x1a2\n"


def test_binary_and_damaged_files_are_refused_by_name():
    with pytest.raises(CLMError, match=r"book\.xlsx is not a text file"):
        decode(b"PK\x03\x04\x14\x00\x06\x00\x08 and so on", "book.xlsx")
    with pytest.raises(CLMError, match="UTF-16-LE text but is damaged at byte 7"):
        decode("\ufeffabc".encode("utf-16-le")[:-1])


def test_paths_open_files_and_standard_input(tmp_path, monkeypatch):
    data = TEXT.encode("utf-16")
    path = tmp_path / "deck"
    path.write_bytes(data)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data), encoding="ascii"))
    for source in [path, str(path), io.BytesIO(data), io.StringIO(TEXT), "-"]:
        assert read_text(source) == TEXT
    with path.open(encoding="utf-8") as file, pytest.raises(CLMError, match="binary mode"):
        read_text(file)


@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"\0\0\xfe\xff"]), st.binary())
def test_any_bytes_give_clean_text_or_a_clear_error(mark, data):
    with suppress(CLMError):
        assert not set(decode(mark + data)) & set("\r\0\ufeff")
