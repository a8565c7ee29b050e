"""ABINIT's format 8, which ONCVPSP writes. Energies are in hartree."""

import re
from collections.abc import Iterator

import numpy as np

from ..aliases import Array
from .elements import by_momentum, chemical_symbol
from .pseudopotential import Pseudopotential, diagonal_projectors, resample, resample_local
from .tables import NORM_CONSERVING_ONLY, Unusable, first_numbers, numbers

# ABINIT's ixc; negative values pair two libxc numbers. Teter's form (1) is a fit to Perdew-Wang.
_FUNCTIONALS = {2: "pz", -1009: "pz", -9001: "pz", 1: "pw", 7: "pw", -1012: "pw", -12001: "pw"}
_FUNCTIONALS |= {11: "pbe", -101130: "pbe", -130101: "pbe", -116133: "pbesol", -133116: "pbesol"}
_FUNCTIONALS |= {14: "revpbe", -102130: "revpbe", 15: "rpbe", -117130: "rpbe", -106131: "blyp"}


def _table(lines: Iterator[str], rows: int, columns: int) -> Array:
    """Return the columns after the running index."""
    return np.array([first_numbers(next(lines), columns + 1)[1:] for _ in range(rows)]).T


def _stated_electrons(text: str) -> tuple[float, ...]:
    """Read them from the generator's input, which most files repeat: core and valence shells as
    n, l, f."""
    echo = re.sub(r"#.*", "", text.partition("<INPUT>")[2])
    rows = [line.split() for line in echo.split("\n") if line.strip()]
    try:
        core, valence = int(rows[0][2]), int(rows[0][3])
        shells = [numbers(" ".join(row[:3])) for row in rows[1 + core : 1 + core + valence]]
        return by_momentum((int(l), float(electrons)) for _, l, electrons in shells)
    except (IndexError, ValueError):
        return ()


def parse_psp8(text: str) -> Pseudopotential:
    lines = (line for line in text.split("\n") if line.strip())
    next(lines)
    number, valence = first_numbers(next(lines), 2)
    code, ixc, highest, local_channel, points = map(int, first_numbers(next(lines), 5))
    if code in (7, 17):
        raise Unusable(f"is a PAW data set; {NORM_CONSERVING_ONLY}")
    if code != 8:
        raise Unusable(f"is in ABINIT's format {code}; use psp8, UPF, or GTH in CP2K's format")
    has_core = first_numbers(next(lines), 2)[1] > 0
    counts = first_numbers(next(lines), min(highest, 4) + 1).astype(int)
    if first_numbers(next(lines), 1)[0] >= 2:
        raise Unusable("has spin-orbit projectors; use its scalar-relativistic version")

    momenta, betas, strengths, local = [], [], [], None
    for l, count in enumerate(counts):
        if l == local_channel:
            next(lines)
            local = _table(lines, points, 2)
        elif count:
            strengths += list(first_numbers(next(lines), count + 1)[1:])
            r, *columns = _table(lines, points, count + 1)
            momenta += [l] * count
            betas += [resample(r, column) for column in columns]
    if local is None:
        next(lines)
        local = _table(lines, points, 2)
    core = resample(*_table(lines, points, 3)[:2]) / (4 * np.pi) if has_core else None
    return Pseudopotential(
        chemical_symbol(number),
        float(valence),
        _FUNCTIONALS.get(ixc, f"ABINIT's ixc = {ixc}"),
        resample_local(local[0], local[1], valence),
        diagonal_projectors(momenta, betas, np.diag(strengths)),
        core,
        stated=_stated_electrons(text),
    )
