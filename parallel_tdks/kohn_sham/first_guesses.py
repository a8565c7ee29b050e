"""The functions that an eigensolver begins with. None depends on the layout of the ranks."""

import numpy as np

from ..aliases import Array
from ..atoms.pseudo_atom import State
from ..atoms.pseudopotential import RADII
from ..atoms.sampling import real_harmonics
from ..grid.folded.orbitals import Orbitals
from ..grid.folded.points import FoldedGrid
from ..grid.mirrors import MIRRORS, SIGNS
from .systems import Molecule

_ON_THE_PLANE = 1e-3  # bohr
_TAIL = 2e-4  # the share of an atomic orbital's norm that is cut off
_WAVES, _WAVE_NUMBER = 4, 0.7  # in each smooth function, and their spread along an axis
_FLIPS = SIGNS[[*MIRRORS]].T  # [image, axis]


def noise(grid: FoldedGrid, dtype: np.dtype) -> Orbitals:
    """Return white noise of each parity."""
    made = Orbitals.zeros(grid, np.array(grid.parities), dtype)
    for row, parity in zip(made.rows, grid.parities, strict=True):
        generator = np.random.Generator(np.random.PCG64(parity).advance(grid.first))
        row[: grid.count] = generator.random(grid.count) - 0.5
        row *= grid.off_nodes[parity]
    return made


def fill_with_waves(
    rows: Array, grid: FoldedGrid, parity: int, first: int, envelope: Array
) -> None:
    """Give them random standing waves under an envelope. They are that parity's from `first` on."""
    box = grid.whole.box
    for number, row in enumerate(rows, first):
        generator, values = np.random.default_rng([parity, number]), np.ones((_WAVES, grid.count))
        for axis, mirror in enumerate(MIRRORS):
            wave_numbers = generator.normal(0, min(_WAVE_NUMBER, 0.5 / box.spacing), (_WAVES, 1))
            phases = generator.uniform(0, 2 * np.pi, (_WAVES, 1))
            if grid.mirrors & mirror:
                phases = 0 * phases if parity & mirror else 0 * phases + np.pi / 2
            waves = np.sin(wave_numbers * (box.axis(axis) - box.centre[axis]) + phases)
            values *= waves.take(grid.indices[axis], axis=1)
        row[: grid.count] = (
            values.sum(axis=0)
            * (envelope * np.sqrt(grid.weights) * grid.off_nodes[parity])[: grid.count]
        )


def _reach(state: State) -> float:
    beyond = np.cumsum((state.radial_function * RADII)[::-1] ** 2)[::-1]
    return float(RADII[np.argmax(beyond < _TAIL * beyond[0])])


def _parities_of_harmonics(l: int) -> Array:
    direction = np.array([[0.3, 0.5, 0.7]])
    values = real_harmonics(l, np.vstack([direction, direction * _FLIPS[[*MIRRORS]]]))
    return np.asarray((values[:, 1:] * values[:, :1] < 0) @ MIRRORS)


def atomic_orbitals(molecule: Molecule, grid: FoldedGrid, dtype: np.dtype) -> Orbitals:
    """Return the free atoms' occupied orbitals, each combined with its mirror images."""
    centre, is_folded = grid.whole.box.centre, np.array(MIRRORS) & grid.mirrors > 0
    shells, parities = [], list[int]()
    for species, position in zip(molecule.species, molecule.positions - centre, strict=True):
        if (position[is_folded] < _ON_THE_PLANE).all():
            planes = MIRRORS @ (is_folded & (position > -_ON_THE_PLANE))
            for state in molecule.atoms[species.symbol].states:
                own = _parities_of_harmonics(state.l)
                # On a plane, an orbital has the parity of its harmonic.
                m, parity = np.nonzero((own[:, None] ^ grid.parities) & planes == 0)
                shells.append((position, state, m, len(parities)))
                parities += [grid.parities[each] for each in parity]
    made = Orbitals.zeros(grid, np.array(parities, int), dtype)
    offsets, roots = grid.offsets_from(centre)[:, : grid.count].T, np.sqrt(grid.weights)
    for position, state, m, first in shells:
        rows, reach = made.places[first : first + len(m)], _reach(state)
        for image in grid.parities:
            if np.linalg.norm((place := position * _FLIPS[image])[is_folded].clip(0)) > reach:
                continue
            low, high = np.searchsorted(offsets[:, 0], place[0] + np.array([-reach, reach]))
            distances = np.linalg.norm(offsets[low:high] - place, axis=1)
            near = low + np.flatnonzero(distances < reach)
            radial = np.interp(distances[near - low], RADII, state.radial_function)
            radial -= np.interp(reach, RADII, state.radial_function)
            values = real_harmonics(state.l, offsets[near] * _FLIPS[image] - position)[m]
            signs = SIGNS[made.parities[rows], image, None]
            made.rows[np.ix_(rows, near)] += signs * values * (radial * roots[near])
    for own_parity, block in made.blocks.items():
        made.rows[block] *= grid.off_nodes[own_parity]
    return made
