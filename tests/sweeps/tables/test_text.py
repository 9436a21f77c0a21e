import os

import pytest

from sweeps.errors import SweepError
from sweeps.tables.text import read_text

TEXT = 'a1 = "4 µm"  # mesuré à 25 °C\nlam = 0.01\n'


def read(tmp_path, data, limit=1000):
    path = tmp_path / "file.txt"
    path.write_bytes(data)
    return read_text(path, limit=limit)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", name) for name in ("utf-8", "utf-16-le", "utf-16-be", "cp1252")]
    + [("\ufeff", f"utf-{form}") for form in ("8", "16-le", "16-be", "32-le", "32-be")],
)
def test_encodings_and_line_ends(tmp_path, mark, encoding, newline):
    assert read(tmp_path, (mark + TEXT.replace("\n", newline)).encode(encoding)) == TEXT


def test_code_page_of_another_alphabet(tmp_path):
    text = "Измерение вязкости раствора\nВремя;Скорость сдвига\n0;1\n"
    assert read(tmp_path, text.encode("cp1251")) == text


@pytest.mark.parametrize("data", [b"PK\x03\x04\x14\x00\xe9", bytes(range(256)), b"\xff\xfea\x00b"])
def test_binary_files_are_refused(tmp_path, data):
    with pytest.raises(SweepError, match="binary or damaged"):
        read(tmp_path, data)


def test_utf16_that_lost_a_byte_is_refused(tmp_path):
    data = "\ufeff0,1\n1,2\n2,3\n".encode("utf-16-le")
    with pytest.raises(SweepError, match="damaged"):
        read(tmp_path, data[:11] + data[12:-1])


def test_size_limit(tmp_path):
    assert read(tmp_path, b"abc", limit=3) == "abc"
    with pytest.raises(SweepError, match="limit of 3 bytes"):
        read(tmp_path, b"abcd", limit=3)


@pytest.mark.parametrize(
    ("name", "message"), [("absent", "does not exist"), (".", "folder"), ("a\0b", "cannot read")]
)
def test_paths_that_are_not_files(tmp_path, name, message):
    with pytest.raises(SweepError, match=message):
        read_text(tmp_path / name, limit=10)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_does_not_block(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(SweepError, match="a pipe or a device"):
        read_text(tmp_path / "pipe", limit=10)
