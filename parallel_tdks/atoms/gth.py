"""Goedecker-Teter-Hutter potentials in CP2K's format, alone or in a library of many.

The functions are those of Hartwigsen, Goedecker and Hutter, Phys. Rev. B 58, 3641 (1998).
"""

import re
from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag
from scipy.special import erf, gamma

from ..aliases import Array
from ..functionals.names import are_same, canonical
from .elements import by_momentum
from .pseudopotential import RADII, Pseudopotential, diagonal_projectors
from .tables import Unusable, first_numbers, numbers

TITLE = re.compile(r"^[ \t]*([A-Za-z]{1,2})[ \t]+(\S*GTH.*)$", re.MULTILINE | re.IGNORECASE)


def _functional(name: str) -> str:
    """Return the functional of a name such as GTH-BLYP-q4. Padé's form is a fit to Perdew and
    Wang's."""
    name = re.sub(r"^GTH-(NLCC\d*-)?|-q\d+\w*$", "", name, flags=re.IGNORECASE)
    return "pw" if name.upper() in ("PADE", "LDA") else name.lower()


def _entry(text: str, symbol: str, functional: str) -> tuple[re.Match[str], str]:
    """Return the only entry; or a library's default for the element and the functional, if it
    has one."""
    fallback = "pbe" if canonical(functional) == "pbesol" else "pw"
    titles = list(TITLE.finditer(text))
    ends = [title.start() for title in titles[1:]] + [len(text)]
    entries = [(title, text[title.end() : end]) for title, end in zip(titles, ends, strict=True)]
    matching = [entry for entry in entries if entry[0][1].capitalize() == symbol]
    defaults = (
        [
            entry
            for entry in matching
            if any(
                re.fullmatch(r"GTH-\w+", name, re.I) and are_same(_functional(name), wanted)
                for name in entry[0][2].split()
            )
        ]
        for wanted in (functional, fallback)
    )
    for choice in (entries, matching, *defaults):
        if len(choice) == 1:
            return choice[0]
    raise Unusable(
        f"has no single entry for {symbol} and this functional; put the one you want in a file"
    )


def _gaussian_series(lines: Iterator[str]) -> tuple[float, Array]:
    """Return a line "r n c₁ … cₙ" as r and exp(−x²/2) Σ cᵢ x^(2i−2), with x = RADII / r."""
    line = next(lines)
    radius, count = first_numbers(line, 2)
    x2 = (RADII / radius) ** 2
    coefficients = [*first_numbers(line, 2 + int(count))[2:], 0]
    return radius, np.exp(-x2 / 2) * np.polynomial.polynomial.polyval(x2, coefficients)


def parse_gth(text: str, symbol: str, functional: str) -> Pseudopotential:
    title, body = _entry(re.sub(r"#.*", "", text), symbol, functional)
    lines = (line for line in body.split("\n") if line.strip())
    electrons = numbers(next(lines))
    valence = float(electrons.sum())
    radius, local = _gaussian_series(lines)
    r = np.maximum(RADII, 1e-9)
    local -= valence * erf(r / (np.sqrt(2) * radius)) / r

    line, core = next(lines), None
    if line.split()[0].upper() == "NLCC":
        shells = [_gaussian_series(lines)[1] for _ in range(int(line.split()[1]))]
        core, line = np.sum(shells, axis=0) / (4 * np.pi), next(lines)
    if "SOC" in line.upper():
        raise Unusable("has spin-orbit projectors; use its scalar-relativistic version")
    momenta, betas, blocks = [], [], []
    for l in range(int(line.split()[0])):
        radius, count, *upper = numbers(next(lines))
        for i in range(int(count)):
            upper += list(numbers(next(lines))) if i else []
            power = l + 2 * i + 1.5
            norm = np.sqrt(2 / gamma(power)) / radius**power
            betas.append(norm * RADII ** (l + 2 * i + 1) * np.exp(-((RADII / radius) ** 2) / 2))
            momenta.append(l)
        block = np.zeros((int(count), int(count)))
        block[np.triu_indices(int(count))] = upper
        blocks.append(block + np.triu(block, 1).T)
    return Pseudopotential(
        title[1].capitalize(),
        valence,
        _functional(title[2].split()[0]),
        local,
        diagonal_projectors(momenta, betas, block_diag(*blocks)),
        core,
        stated=by_momentum(enumerate(electrons.tolist())),
    )
