"""Functionals by the names that users type."""

import re
from functools import cache

from . import hybrids
from .lda import Lda
from .libxc import Libxc
from .pbe import PBE, PBESOL
from .pointwise import Form

Functional = str
GLLB = "gllb-sc"
_OWN: dict[Functional, tuple[Form, str]] = {
    "pz": (Lda(False), "Perdew-Zunger LDA"),
    "pw": (Lda(True), "Perdew-Wang LDA"),
    "pbe": (PBE, "PBE"),
    "pbesol": (PBESOL, "PBEsol"),
    "lb94": (Lda(False), "LB94, with the LDA's kernel"),
    GLLB: (Lda(True), "GLLB-SC, with the LDA's kernel"),
}
_IN_LIBXC = {
    "lda_c_pz+lda_x": "pz",
    "lda_c_pw+lda_x": "pw",
    "gga_c_pbe+gga_x_pbe": "pbe",
    "gga_c_pbe_sol+gga_x_pbe_sol": "pbesol",
}
_SHORT_NAMES = {
    **dict.fromkeys(["pz81", "lda-pz"], "pz"),
    **dict.fromkeys(["pw92", "lda-pw"], "pw"),
    **dict.fromkeys(["pbe-sol", "pbe_sol"], "pbesol"),
    **dict.fromkeys(["vwn", "vwn5", "svwn5"], "lda_x+lda_c_vwn"),
    **dict.fromkeys(["blyp", "b-lyp", "b88+lyp"], "gga_x_b88+gga_c_lyp"),
    **dict.fromkeys(["bp", "bp86", "b-p", "b88+p86"], "gga_x_b88+gga_c_p86"),
    **{f"hcth{n}": f"gga_xc_hcth_{n}" for n in (93, 120, 147, 407)},
    **dict.fromkeys(["gllbsc", "gllb_sc"], GLLB),
    **hybrids.SHORT_NAMES,
    **dict.fromkeys(["pbeh", "pbe1pbe"], "hyb_gga_xc_pbeh"),
    **dict.fromkeys(["camb3lyp", "cam_b3lyp"], "hyb_gga_xc_cam_b3lyp"),
    "pbe+pbe": "pbe",
    "pbepbe": "pbe",
    "revpbe": "gga_x_pbe_r+gga_c_pbe",
    "rpbe": "gga_x_rpbe+gga_c_pbe",
    "pw91": "gga_x_pw91+gga_c_pw91",
    "bpw91": "gga_x_b88+gga_c_pw91",
    "olyp": "gga_x_optx+gga_c_lyp",
    "opbe": "gga_x_optx+gga_c_pbe",
    "bop": "gga_x_b88+gga_c_op_b88",
    "am05": "gga_x_am05+gga_c_am05",
    "wc": "gga_x_wc+gga_c_pbe",
    "xlyp": "gga_xc_xlyp",
}
_REFUSED = {
    "Hartree-Fock or a hybrid that is no GGA": r"hyb_(mgga|lda)_.*|hf|tpssh|m0[56](-?2x)?",
    "corrected for dispersion": r".*-(d\d?(\(?bj\)?)?|ts|mbd)|vdw-?df.*|r?vv10",
    "a meta-GGA": r"mgga_.*|r?2?scan|(rev)?tpss|m06-?l|mbj|tb09",
}


@cache
def form_of(functional: Functional) -> Form:
    return _OWN[functional][0] if functional in _OWN else Libxc(functional.split("+"))


def title_of(functional: Functional) -> str:
    return _OWN[functional][1] if functional in _OWN else hybrids.TITLES.get(functional, functional)


def has_energy(functional: Functional) -> bool:
    return functional not in ("lb94", GLLB)


def missing_parts(functional: Functional) -> list[str]:
    """Return why it is not the whole functional that its name suggests."""
    return form.lacks if isinstance(form := form_of(functional), Libxc) else []


def canonical(name: str) -> str:
    """One spelling for all names of a functional."""
    name = "+".join(sorted(_SHORT_NAMES.get(name.lower(), name.lower()).split("+")))
    return _IN_LIBXC.get(name, name)


def are_same(first: Functional, second: Functional) -> bool:
    return canonical(first) == canonical(second)


def checked_name(typed: str) -> Functional:
    """Raises ValueError with the reason. "lda" stays, since files decide which one it is."""
    parts = [
        part.strip().removeprefix("xc_")
        for part in re.split("[+,]", typed.lower().replace("ω", "w"))
    ]
    for kind, pattern in _REFUSED.items():
        if refused := [part for part in parts if re.fullmatch(pattern, part)]:
            raise ValueError(
                f'{refused[0]} is {kind}, which is not supported; use "pbe" or another GGA'
            )
    parts = _SHORT_NAMES.get("+".join(parts), "+".join(parts)).split("+")
    if (name := "+".join(parts)) in (*_OWN, "lda"):
        return name
    if not all(re.fullmatch(r"(lda|gga|hyb_gga)_[a-z0-9_]+", part) for part in parts):
        raise ValueError(
            f"must be one of {', '.join(_OWN)}; a short name such as blyp or cam-b3lyp; or "
            'libxc\'s names, as in "gga_x_b88+gga_c_lyp"'
        )
    form_of(name)
    return name


def short_title(functional: Functional) -> str:
    return title_of(functional).split(",")[0]
