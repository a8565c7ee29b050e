"""Projectors that are built on the grid, for each atom where it sits.

With the atom's partial waves φ and levels ε, χ = (ε − T − V) φ is formed with the grid's own
stencil T, and V_nonlocal = χ ⟨φ|χ⟩⁻¹ χᵀ. The free atom then solves the grid's equations anywhere.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import correlate1d
from scipy.special import erfc

from ..aliases import Array
from ..atoms.partial_waves import fade, reference_atom
from ..atoms.pseudopotential import RADIAL_STEP, RADII, Pseudopotential
from ..atoms.sampling import interpolate, real_harmonics
from ..errors import ComputationError
from ..grid.box import STENCIL, Box
from ..grid.grid import Grid
from ..grid.projectors import Site
from ..parallel.communicator import Communicator
from ..parallel.layout import Layout, Team
from .systems import SITE_MARGIN, BuiltAtom, Model, Molecule
from .terms import TERMS, at_rest

_UNSCREENED = 4  # spacings beyond the core, out to which the local potential is corrected
_MOST_STRENGTH = 1e3  # in hartree; more tells of a singular ⟨φ|χ⟩


def _values_at(
    values: Array, corner: Array, spacing: float, radius: float, offsets: Array
) -> Array:
    indices = np.rint((offsets - corner) / spacing).astype(int).clip(0, values.shape[1] - 1)
    return values[:, *indices.T] * (np.linalg.norm(offsets, axis=1) < radius)


class _Builder:
    """It builds the atoms of one element, on a small grid that is centred on a point."""

    def __init__(self, pseudo: Pseudopotential, model: Model) -> None:
        self._spacing = h = model.box.spacing
        self._model, free = model, model.molecule.atoms[pseudo.symbol]
        self._atom = reference_atom(pseudo, free, model.functional, h)
        half = int(np.ceil(self._atom.reach(h) / h + 0.5))
        self._grid = Grid(Box((2 * half + 1,) * 3, h), Team(Communicator(), Layout()))
        self._radius = self._atom.core_radius + SITE_MARGIN * h
        inner = int(np.ceil(self._radius / h + 0.5)) + len(STENCIL) - 1
        self._cube = (slice(half - inner, half + inner + 1),) * 3

    def build(self, position: Array) -> BuiltAtom:
        atom, grid, box, h = self._atom, self._grid, self._model.box, self._spacing
        first = np.array([box.axis(axis)[0] for axis in range(3)])
        nearest = np.rint((position - first) / h).astype(int)
        shift = position - first - nearest * h
        distance = grid.distance_from(shift)
        offsets = np.stack(np.broadcast_arrays(*grid.offsets_from(shift)), axis=-1)[self._cube]
        density = interpolate(atom.density, distance).clip(0)
        waves, change = self._sampled_waves(offsets.reshape(-1, 3))
        density[self._cube] += change.reshape(offsets.shape[:3])
        # The grid screens the sampled atom wrongly, and the local potential makes up for that.
        error = self._potential(density, shift) - interpolate(atom.potential_of_density, distance)
        edge = atom.core_radius + _UNSCREENED * h
        correction = -error * erfc((distance - edge) / h) / 2 * (distance < edge + 3 * h)
        potential = (interpolate(atom.potential, distance) + error + correction)[self._cube]
        site = self._site(position, waves, potential, offsets) if atom.waves else None
        return BuiltAtom(
            position, site, nearest - grid.shape[0] // 2, correction.astype(np.float32)
        )

    def _potential(self, density: Array, shift: Array) -> Array:
        alone = Molecule(shift[None], [self._atom.pseudo], {}, shift)
        model = replace(self._model, system=alone, box=self._grid.box, moment=None)
        terms = (at_rest(make(model, self._grid), model, self._grid) for make in TERMS)
        potentials = (term.potential(density[None]) for term in terms)
        return sum(potentials, np.zeros((1, *density.shape)))[0]

    def _sampled_waves(self, offsets: Array) -> tuple[Array, Array]:
        """Return them as [wave, point], corrected within the core until they have their true
        overlaps there; and the change of the density by that correction."""
        atom, h, r = self._atom, self._spacing, np.linalg.norm(offsets, axis=1)
        if not atom.waves:
            return np.zeros((0, len(r))), 0 * r
        parts = [interpolate(w.radial, r) * real_harmonics(w.l, offsets) for w in atom.waves]
        sampled = waves = np.vstack(parts)
        which = np.repeat(np.arange(len(parts)), [*map(len, parts)])
        harmonic = np.concatenate([w.l**2 + np.arange(2 * w.l + 1) for w in atom.waves])
        radial = np.array([wave.radial for wave in atom.waves])[which]
        on_radii, window = (erfc((x - atom.core_radius - h) / (1.3 * h)) / 2 for x in (RADII, r))
        true = (
            (radial * on_radii * RADII**2 * RADIAL_STEP)
            @ radial.T
            * (harmonic[:, None] == harmonic)
        )
        bump = np.clip(1 - (r / atom.core_radius) ** 2, 0, 1) ** 2
        for _ in range(3):  # Newton's method; each step solves a Lyapunov equation
            excess = (waves * window * h**3) @ waves.T - true
            sizes, axes = np.linalg.eigh((waves * bump * window * h**3) @ waves.T)
            step = axes.T @ excess @ axes / (sizes[:, None] + sizes + 1e-4 * sizes[-1])
            waves = waves - axes @ step @ axes.T @ (waves * bump)
        shares = np.array([wave.electrons / (2 * wave.l + 1) for wave in atom.waves])[which]
        return waves, shares @ (waves**2 - sampled**2)

    def _site(self, position: Array, waves: Array, potential: Array, offsets: Array) -> Site:
        atom, h, shape = self._atom, self._spacing, potential.shape
        levels = np.array([wave.level for wave in atom.waves for _ in range(2 * wave.l + 1)])
        cubes, stencil = waves.reshape(-1, *shape), -np.r_[STENCIL[:0:-1], STENCIL] / (2 * h**2)
        kinetic = sum(correlate1d(cubes, stencil, axis) for axis in (1, 2, 3))
        chi = (levels[:, None, None, None] - potential) * cubes - kinetic
        chi *= fade(np.linalg.norm(offsets, axis=-1), self._radius - h, self._radius)
        overlaps = waves @ (chi := chi.reshape(len(waves), -1)).T * h**3
        basis, triangle = np.linalg.qr(chi.T * h**1.5)
        coupling = triangle @ np.linalg.solve((overlaps + overlaps.T) / 2, triangle.T)
        strengths, mixtures = np.linalg.eigh(coupling)
        if np.abs(strengths).max() > _MOST_STRENGTH:
            raise ComputationError(
                f"the projectors of {atom.pseudo.symbol} cannot be built on this grid; change "
                'grid.spacing, or set grid.projectors = "filtered"'
            )
        values, rim = ((basis @ mixtures).T / h**1.5).reshape(-1, *shape), len(STENCIL) - 1
        values = values[:, rim:-rim, rim:-rim, rim:-rim].astype(np.float32)
        values_at = partial(_values_at, values, offsets[rim, rim, rim], h, self._radius)
        return Site(position, self._radius, strengths, values_at)


def with_projectors_built(model: Model, ranks: Communicator) -> Model:
    """Return a model that needs no further building. The ranks share the atoms that do."""
    if not isinstance(molecule := model.system, Molecule) or not molecule.on_site:
        return model
    built = {
        n: atom
        for n, atom in enumerate(molecule.built)
        if np.array_equal(atom.position, molecule.positions[n])
    }
    if not (missing := [n for n in range(len(molecule.species)) if n not in built]):
        return model
    mine = missing[ranks.rank :: ranks.size]
    builders = {kind: _Builder(kind, model) for kind in {molecule.species[n] for n in mine}}
    try:
        outcome: dict[int, BuiltAtom] | ComputationError = {
            n: builders[molecule.species[n]].build(molecule.positions[n]) for n in mine
        }
    except ComputationError as error:
        outcome = error
    for part in ranks.all_gather(outcome):
        if isinstance(part, ComputationError):
            raise part
        built |= part
    return replace(model, system=replace(molecule, built=[built[n] for n in sorted(built)]))
