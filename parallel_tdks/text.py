"""Text: read as editors on any system save it, and worded for messages."""

from collections.abc import Sequence
from pathlib import Path

from charset_normalizer import from_bytes

from .errors import InputError

MAX_FILE_BYTES = 50_000_000

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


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
    """Return the text with plain spaces and line ends."""
    # A table of numbers and symbols is no prose, so no text is turned down for looking odd.
    text = str(from_bytes(read_bytes(path, limit), cp_isolation=_ENCODINGS, threshold=100).best())
    if "\0" in text:
        raise InputError(f"{path}: not a text file; save it as UTF-8 text")
    return text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def counted(count: int, noun: str) -> str:
    """Return "1 rank" or "2 ranks"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def numbered(noun: str, numbers: Sequence[int]) -> str:
    """Return "state 2" or "states 2, 5"."""
    listed = ", ".join(map(str, numbers))
    return f"{noun} {listed}" if len(numbers) == 1 else f"{noun}s {listed}"
