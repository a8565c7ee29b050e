"""Pseudopotential files, told apart by their content."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..text import read_text
from .elements import atomic_number
from .gth import TITLE, parse_gth
from .pseudopotential import MAX_ANGULAR_MOMENTUM, RADII, Pseudopotential
from .psp8 import parse_psp8
from .tables import NORM_CONSERVING_ONLY, Unusable
from .upf import parse_upf


def _parse(text: str, symbol: str, functional: str) -> Pseudopotential:
    if re.search(r"<(UPF|PP_INFO|PP_HEADER)\b", text, re.IGNORECASE):
        return parse_upf(text)
    if re.search(r"<paw_(setup|dataset)", text):
        raise Unusable(f"is a PAW data set; {NORM_CONSERVING_ONLY}")
    if re.search(r"pspcod|zatom", text[:2000], re.IGNORECASE):
        return parse_psp8(text)
    if TITLE.search(text):
        return parse_gth(text, symbol, functional)
    raise Unusable("is not a UPF, psp8 or GTH (CP2K) pseudopotential; give a file in one of these")


def _check(pseudo: Pseudopotential, symbol: str) -> None:
    if pseudo.symbol != symbol:
        raise Unusable(f"is for {pseudo.symbol}, not {symbol}; give a file for {symbol}")
    if any(not 0 <= p.l <= MAX_ANGULAR_MOMENTUM for p in pseudo.projectors):
        raise Unusable(f"has projectors beyond l = {MAX_ANGULAR_MOMENTUM}; use a file without")
    if not 0 < pseudo.valence <= atomic_number(symbol):
        raise ValueError(f"its valence charge is {pseudo.valence:g}")
    tail = (RADII > 5) & (RADII < 5.9)
    if np.abs(pseudo.local[tail] * RADII[tail] + pseudo.valence).max() > 0.1 * pseudo.valence:
        raise ValueError("its local potential does not end in −Z/r")
    core = np.empty(0) if pseudo.core_density is None else pseudo.core_density
    sizes = np.abs(np.concatenate([pseudo.local, core, [p.strength for p in pseudo.projectors]]))
    if not sizes.max() < 1e5:
        raise ValueError("it holds numbers too large for a pseudopotential")


def read_pseudopotential(path: Path, symbol: str, functional: str = "lda") -> Pseudopotential:
    """The functional picks the entry of a library."""
    text = read_text(path)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            pseudo = _parse(text, symbol, functional)
            _check(pseudo, symbol)
    except Unusable as reason:
        raise InputError(f"{path} {reason}") from None
    except (ValueError, LookupError, ArithmeticError, StopIteration) as error:
        detail = "it ends early" if isinstance(error, StopIteration) else str(error)[:100]
        raise InputError(f"{path} is truncated or damaged ({detail}); fetch it again") from None
    return pseudo
