"""Find and read a user's file, and decode it as text.

The encoding is detected, because editors, spreadsheets and instruments write UTF-8, UTF-16 and the
code pages of Windows without saying which.
"""

import codecs
import os
import re
import stat
from pathlib import Path

from sweeps.errors import SweepError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# All of these agree on digits, signs and separators, so a wrong guess cannot alter a number.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
_SAMPLE_BYTES = 4096  # how much of a file is searched for the zero bytes of UTF-16
# Control characters, and what line ends turn into where UTF-16 has slipped by one byte or has
# had 8-bit text appended.
_NOT_TEXT = re.compile(r"[\x00-\x08\u0a00\u0a0d]")


def locate_file(path: str | Path, folder: Path) -> Path:
    """Return the file that a sweep file in `folder` means by `path`. ~ is the home folder."""
    # Unlike Path.expanduser, this leaves a name such as "~old.csv" as it is.
    return folder / os.path.expanduser(path)  # noqa: PTH111


def read_text(path: Path, *, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes, with "\\n" for every line end."""
    return as_text(read_bytes(path, limit), path)


def as_text(data: bytes, path: Path) -> str:
    """Decode the content of the file at `path`, or refuse it if it is not text."""
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        text = None
    if text is None or _NOT_TEXT.search(text):
        raise SweepError(f"{path} is a binary or damaged file; save it as UTF-8 text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the content of an ordinary file of at most `limit` bytes."""
    try:
        status = path.stat()
        # Pipes and devices are never opened: they may block, or have no end.
        if stat.S_ISREG(status.st_mode) and status.st_size <= limit:
            with path.open("rb") as file:
                data = file.read(limit + 1)
            if len(data) <= limit:
                return data
    except FileNotFoundError:
        raise SweepError(f"{path} does not exist; check the name and the folder") from None
    except (OSError, ValueError) as error:
        raise SweepError(f"cannot read {path} ({error}); check the path and its rights") from None
    if stat.S_ISREG(status.st_mode):
        raise SweepError(f"{path} is larger than the limit of {limit:,} bytes; shorten it")
    kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
    raise SweepError(f"{path} is {kind}; give the path of a file")


def _decode(data: bytes) -> str:
    """Decode by the byte-order mark, or else as UTF-16, UTF-8 or a code page, in that order."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    # In UTF-16, each digit or Latin letter has a zero byte, always on the same side.
    start = data[:_SAMPLE_BYTES]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 8:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode(_code_page(data), errors="replace")


def _code_page(data: bytes) -> str:
    """Guess the Windows code page of text that is not Unicode."""
    # Detection on a few symbols such as µ and ° is a toss-up. Other alphabets come in whole words.
    if not re.search(rb"[\x80-\xff]{3}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    # Rows of numbers say nothing about the language.
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
