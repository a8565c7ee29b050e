"""Functionals by the names that users type."""

import re
from functools import cache

from .lda import Lda
from .libxc import Libxc
from .pbe import PBE, PBESOL
from .pointwise import Form

Functional = str
_OWN: dict[Functional, tuple[Form, str]] = {
    "pz": (Lda(False), "Perdew-Zunger LDA"),
    "pw": (Lda(True), "Perdew-Wang LDA"),
    "pbe": (PBE, "PBE"),
    "pbesol": (PBESOL, "PBEsol"),
    "lb94": (Lda(False), "LB94, with the LDA's kernel"),
}
_IN_LIBXC = {
    "lda_c_pz+lda_x": "pz",
    "lda_c_pw+lda_x": "pw",
    "gga_c_pbe+gga_x_pbe": "pbe",
    "gga_c_pbe_sol+gga_x_pbe_sol": "pbesol",
}
_REFUSED = {
    "a hybrid": r"hyb_.*|hf|(cam|lc)[-_].*|.*3(lyp|pw91|p86)|pbe[0h]"
    r"|hse\d*|[wω]b97.*|tpssh|m0[56](-?2x)?",
    "a meta-GGA": r"mgga_.*|r?2?scan|(rev)?tpss|m06-?l|mbj|tb09",
}


@cache
def form_of(functional: Functional) -> Form:
    return _OWN[functional][0] if functional in _OWN else Libxc(functional.split("+"))


def title_of(functional: Functional) -> str:
    return _OWN[functional][1] if functional in _OWN else functional


def has_energy(functional: Functional) -> bool:
    return functional != "lb94"


def are_same(first: Functional, second: Functional) -> bool:
    names = ("+".join(sorted(name.lower().split("+"))) for name in (first, second))
    return len({_IN_LIBXC.get(name, name) for name in names}) == 1


def checked_name(typed: str) -> Functional:
    """Raises ValueError with the reason. "lda" stays, since files decide which one it is."""
    parts = [part.strip().removeprefix("xc_") for part in re.split("[+,]", typed.lower())]
    for kind, pattern in _REFUSED.items():
        if refused := [part for part in parts if re.fullmatch(pattern, part)]:
            raise ValueError(
                f'{refused[0]} is {kind}, which is not supported; use "pbe" or another GGA'
            )
    if (name := "+".join(parts)) in (*_OWN, "lda"):
        return name
    if not all(re.fullmatch(r"(lda|gga)_[a-z0-9_]+", part) for part in parts):
        raise ValueError(
            f'must be one of {", ".join(_OWN)}, or libxc\'s names, as in "gga_x_b88+gga_c_lyp"'
        )
    form_of(name)
    return name
