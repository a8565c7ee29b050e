"""What the readers of pseudopotential files share."""

import re

import numpy as np

from ..aliases import Array

NORM_CONSERVING_ONLY = "use a norm-conserving file (PseudoDojo, SG15), or the built-in potential"


class Unusable(Exception):
    """The file is understood, but cannot be used; the message says why and what to do."""


def numbers(text: str) -> Array:
    """Numbers as Fortran writes them: with D for E, or with no letter before a long exponent."""
    text = re.sub(r"(?<=\d)([-+]\d{3})\b", r"e\1", text.lower().replace("d", "e"))
    values = np.array(text.replace(",", " ").split(), dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("a number is not finite")
    return values


def first_numbers(text: str, count: int) -> Array:
    values = numbers(" ".join(text.split(None, count)[:count])) if count > 0 else np.empty(0)
    if len(values) < count or count < 0:
        raise ValueError(f"{len(values)} numbers stand where {count} should")
    return values
