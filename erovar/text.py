"""Text files as editors and spreadsheets save them."""

import codecs
import os

from erovar.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"\0", "utf-16-be"),
)


def decode(content: bytes) -> str:
    """Text with plain line ends. Bytes that are not UTF-8 survive as in file names, and are never guessed at."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[1:4:2] == b"\0\0":
        encoding = "utf-16-le"
    try:
        text = os.fsdecode(content) if encoding == "utf-8" else content.decode(encoding)
    except UnicodeError:
        raise InputError("it is not a text file") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
