"""Text: read as editors on any system save it, and worded for messages."""

from collections.abc import Sequence
from pathlib import Path

from charset_normalizer import from_bytes

from .errors import InputError

MAX_FILE_BYTES = 50_000_000

# A table of numbers and symbols is no prose, so the lowest rank that decodes it is taken, however
# odd the text looks. The library's own judgement decides only the byte order.
_RANKS = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "latin_1": 2}
_RANKS |= {"utf_16_le": 3, "utf_16_be": 3}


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
    found = from_bytes(read_bytes(path, limit), cp_isolation=[*_RANKS], threshold=100)
    text = str(min(found, key=lambda match: ("\0" in str(match), _RANKS.get(match.encoding, 0))))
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
