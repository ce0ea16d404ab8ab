"""Text in each encoding that users' files come in."""

import codecs

import pytest

from epiloom import InputError
from epiloom.io.text import decode, read_text

TEXT = 'title = "«\u00a0Été\u00a0» à 5 €, santé\u00a0»"\n# Infectés\n'


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_way_to_save_reads_the_same(encoding, end):
    assert decode(TEXT.replace("\n", end).encode(encoding), "a") == TEXT


@pytest.mark.parametrize("mark", [b"", codecs.BOM_UTF8])
def test_a_stray_byte_in_utf8_is_named_and_garbles_nothing(mark):
    with pytest.raises(InputError, match=r"a:3: is UTF-8, but for a stray byte \(0xE9\)"):
        decode(mark + TEXT.encode() + b"# r\xe9tablis\n", "a")


def test_what_is_no_text_or_too_large_is_refused(tmp_path):
    with pytest.raises(InputError, match="is not text"):
        decode(b"\x89BIN\r\n\x1a\n\0\0\0\rIHDR\x81", "a")
    (path := tmp_path / "a").write_bytes(b"12345")
    assert read_text(path, 5) == "12345"
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(path, 4)
