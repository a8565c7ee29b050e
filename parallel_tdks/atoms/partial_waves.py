"""The states of a pseudo-atom that projectors on the grid must reproduce."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..functionals.names import Functional
from .exchange_correlation import screening_potential
from .pseudo_atom import (
    PseudoAtom,
    bessel_basis,
    channel_hamiltonian,
    hartree_potential,
)
from .pseudopotential import RADII, Pseudopotential

_SECOND_WAVE = 1.0  # hartree above the first, unless the atom occupies a second state
_FADING = 7, 10  # spacings beyond the core, between which the atom's density is faded out


class PartialWave(NamedTuple):
    l: int
    level: float
    electrons: float
    radial: Array  # on RADII


@dataclass(frozen=True, eq=False)
class ReferenceAtom:
    pseudo: Pseudopotential
    waves: list[PartialWave]  # one for each projector
    core_radius: float  # beyond which the projectors vanish
    potential: Array  # the local one with its screening, of which the waves are states
    density: Array  # faded out, so that a small box holds it
    potential_of_density: Array  # the same potential, as that density makes it

    def reach(self, spacing: float) -> float:
        return self.core_radius + _FADING[1] * spacing


def fade(distance: Array, start: float, end: float) -> Array:
    """Go smoothly from one to zero."""
    return np.sin(np.pi / 2 * np.clip((end - distance) / (end - start), 0, 1)) ** 2


def reference_atom(
    pseudo: Pseudopotential, atom: PseudoAtom, functional: Functional, spacing: float
) -> ReferenceAtom:
    waves = []
    for l in sorted({projector.l for projector in pseudo.projectors}):
        levels, vectors = np.linalg.eigh(channel_hamiltonian(pseudo, atom.screening, l))
        filled = [state.electrons for state in atom.states if state.l == l]
        count, chosen = sum(p.l == l for p in pseudo.projectors), [*range(max(len(filled), 1))]
        while len(chosen) < count:
            wanted = levels[chosen[-1]] + _SECOND_WAVE
            chosen.append(max(int(np.abs(levels - wanted).argmin()), chosen[-1] + 1))
        waves += [
            PartialWave(l, levels[n], sum(filled[n : n + 1]), vectors[:, n] @ bessel_basis(l)[1])
            for n in chosen
        ]
    radius = max(pseudo.core_radius, spacing)
    density = atom.density * fade(RADII, *(radius + spacing * np.array(_FADING)))
    core = 0 if pseudo.core_density is None else pseudo.core_density
    screening = screening_potential(
        RADII, density + core + 1e-30, hartree_potential(density), functional
    )
    return ReferenceAtom(
        pseudo, waves, radius, pseudo.local + atom.screening, density, pseudo.local + screening
    )
