"""Reading text files as editors on any system save them."""

import codecs
from pathlib import Path

from .errors import InputError

MAX_FILE_BYTES = 50_000_000

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_start(path: Path, count: int = 128) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}); check the path") from None


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    if len(raw := read_start(path, limit + 1)) > limit:
        raise InputError(
            f"{path}: larger than the limit of {limit / 1e6:g} MB; is it the right file?"
        )
    return raw


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """Return the text with plain spaces and line ends. Bytes of a legacy code page become
    U+FFFD."""
    raw = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file; save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
