"""A short digest of the values that a calculation uses, for the identity of its saved work."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_BITS = 24  # of each number, so that rounding on another machine rarely matters


def _pieces(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, list | tuple):
        yield f"[{len(value)}]".encode()
        for item in value:
            yield from _pieces(item)
    elif value is None or isinstance(value, str):
        yield repr(value).encode()
    else:
        numbers = np.asarray(value)
        yield str(numbers.shape).encode()
        for part in (numbers.real, numbers.imag):
            yield np.packbits(known := np.isfinite(part)).tobytes()
            mantissas, exponents = np.frexp(part[known].astype(float))
            yield (np.ldexp(np.round(mantissas * 2**_BITS), exponents) + 0.0).tobytes()


def fingerprint(value: Any) -> str:
    """Return a digest of numbers, arrays, text, and lists and dataclasses of them.

    Every field enters it.
    """
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(piece)
    return digest.hexdigest()[:20]
