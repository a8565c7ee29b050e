"""The greedy refinement of a map: which potentials to solve for next, and how accurately."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..environment.surface_layer import NEAREST
from ..response.line_shapes import LineShape
from ..response.poles import Chain, Poles
from .basis import BasisTarget, GreedyBasis
from .imager import WHOLE_LIGHT, Imager
from .measured_errors import measure_errors
from .positions import ScanPositions
from .scanning import CONTACT_ERROR
from .scene import Scene
from .values import (
    MapValues,
    amplifications,
    as_numbers,
    as_records,
    magnitudes,
    remainder_errors,
    sizes,
)

LEAST_TOLERANCE = 5e-4
_FOR_BASIS, _FOR_CHAINS = 0.4, 0.6  # of the tolerance; at worst their errors add up
_TIGHTEST_CHAIN = 0.01  # of the tolerance; rather than pay for more, the run states its error
_UNKNOWN = 0.1  # a relative error that leaves the first digit in doubt
_ROUNDING = 1e-4  # With a smaller remainder of the coupling, the basis spans the light.
_MEASURED_POSITIONS, _MEASURED_POINTS = 24, 100


@dataclass(frozen=True)
class MapTarget:
    positions: ScanPositions
    frequencies: Array
    shape: LineShape
    tolerance: float
    gives_force: bool = True


class MapErrors(NamedTuple):
    """Each is relative, as the tolerance is."""

    basis: float
    chains: float
    contact: float  # from dipoles that lie in the density, which no solve lowers


class MapRefinement:
    """The root holds it. A training set of positions and frequencies stands for the whole map."""

    def __init__(
        self, target: MapTarget, basis: GreedyBasis, scenes: Sequence[Scene], gap: float
    ) -> None:
        """`gap` lies between the highest occupied and the lowest empty level."""
        self.target, self.basis, self._scenes, self._gap = target, basis, scenes, gap
        self._is_spanned = False  # No potential of the training set is left to add.
        self.chains: dict[int, Chain] = {}  # without their densities
        self._chain_errors: dict[int, float] = {}
        self._goal, self._factors = _FOR_BASIS * target.tolerance, np.ones(3)
        self._sensitivities = self._mass_effects = np.zeros(0)
        self._positions = list(target.positions.sample)
        points, count = 600 if scenes[0].environment else 50_000, len(target.frequencies)
        picks = np.linspace(0, count - 1, np.clip(points // len(self._positions), 4, count))
        self._frequencies = set(picks.round().astype(int).tolist())

    @property
    def unsolved(self) -> list[int]:
        return [n for n in range(len(self.basis.potentials)) if n not in self.chains]

    def record(self, number: int, chain: Chain, modes: Poles, error: float) -> None:
        self.basis.record(number, modes, np.array(chain.densities))
        self.chains[number], self._chain_errors[number] = replace(chain, densities=[]), error

    def training_set(self) -> tuple[Imager, Array, Array]:
        """Return the map as it is now, and the positions and frequencies at which to judge it."""
        basis, target = self.basis, self.target
        if self.unsolved:  # a run was stopped among them
            basis = GreedyBasis(basis.nodes, basis.sites, 0)
        chi = basis.susceptibility(target.shape, max(0.8 * self._gap, 1e-3))
        positions = target.positions.positions[self._positions]
        return (
            Imager(chi, basis.nodes, self._scenes),
            positions,
            target.frequencies[sorted(self._frequencies)],
        )

    def excess_error(self, trained: MapValues) -> float:
        """Return the error of the basis on the training set; or zero, if that meets its goal."""
        if self.unsolved or not trained.potentials.any():
            return 0.0
        if not self.chains:
            return 1.0
        self._measure(trained.values)
        error = float(remainder_errors(trained.values, self._factors).max())
        return error if error > self._goal and not self._is_spanned else 0.0

    def extend(self, trained: MapValues, error: float, multiple: int, most: int) -> bool:
        """Add potentials until the error should meet its goal, in multiples of the ensembles.

        Return False if none can be added, although the basis does not span the light.
        """
        self.basis.extend(
            trained, 0.9 * self._goal / error, multiple, max(most - len(self.chains), 0)
        )
        self.basis.deflate(self.target.shape, self.target.frequencies[sorted(self._frequencies)])
        left = remainder_errors(trained.values, np.array([0, 0, 1])).max()
        self._is_spanned = not self.unsolved and 0 < len(self.chains) < most and left < _ROUNDING
        return bool(self.unsolved or self._is_spanned)

    def _measure(self, values: Array) -> None:
        imager, positions, frequencies = self.training_set()
        positions = positions[:_MEASURED_POSITIONS]
        count = max(_MEASURED_POINTS // len(positions), 4) * (
            1 if self._scenes[0].environment else 4
        )
        strongest = np.abs(values["means"]["coupling"]).max(axis=0).argmax(axis=1)
        evenly = np.linspace(0, len(frequencies) - 1, count).round().astype(int)
        rows = np.unique(np.r_[evenly, strongest, amplifications(values).argmax(axis=1)])
        scales = sizes(values)[:, rows]
        if not self.target.gives_force:
            scales[..., :2] = np.inf  # so that no error of force or torque counts
        lights = imager.evaluate(positions, frequencies[rows], WHOLE_LIGHT).lights
        chains = [self.chains[n] for n in range(len(self.chains))]
        errors = np.array([self._chain_errors[n] for n in range(len(chains))])
        measured = measure_errors(
            imager.chi,
            chains,
            errors=errors,
            lights=lights,
            centre=self._scenes[0].centre,
            frequencies=frequencies[rows],
            scales=scales,
        )
        self._factors = measured.remainder_factors.clip(1)
        self._sensitivities, self._mass_effects = measured.sensitivities, measured.mass_effects

    def _chain_effects(self) -> Array:
        errors = [self._chain_errors[n] for n in range(len(self._sensitivities))]
        return self._sensitivities * errors + self._mass_effects

    def chain_target(self, tolerance: float, cutoff: float = 0.0) -> BasisTarget:
        return BasisTarget(self.target.shape, self.target.frequencies, tolerance, cutoff)

    def _tightened(self, n: int, allowed: float) -> BasisTarget | None:
        """Return a target that brings a chain's effect down to `allowed`, if it can be tighter.

        The chain goes on from where it was, unless its preconditioner takes too much of that.
        """
        tightest, cutoff = _TIGHTEST_CHAIN * self.target.tolerance, self.chains[n].cutoff
        mass, highest = self._mass_effects[n], self.chain_target(tightest).cutoff()
        if starts_again := mass > 0.75 * allowed and 1.5 * cutoff < highest:
            usual = self.chain_target(0.1).cutoff()
            factor = np.clip((2 * mass / allowed) ** (1 / 2.6), 1.5, 3)
            cutoff, mass = max(min(factor * cutoff, highest), usual), allowed / 2
        wanted = max(max(allowed - mass, allowed / 4) / (self._sensitivities[n] + 1e-300), tightest)
        if not starts_again and self._chain_errors[n] <= wanted:
            return None
        return self.chain_target(min(wanted, 0.1), cutoff)

    def due_chains(self, trained: MapValues) -> dict[int, BasisTarget]:
        """Return the targets of the solves that are due: the new ones, or those that err most."""
        tolerance, effects = self.target.tolerance, self._chain_effects()
        if self.unsolved:  # Their errors are measured later, so this guess costs only time.
            growth = (
                amplifications(trained.values).clip(1, tolerance / LEAST_TOLERANCE)
                ** self.target.gives_force
            )
            if trained.lights.shape[2] == 1:  # one light serves all frequencies
                growth = growth.max(axis=1, keepdims=True)
            weights = (
                self.basis.parts(trained).reshape(*trained.lights.shape[:3], -1) * growth[..., None]
            )
            guesses = 0.4 * tolerance / weights.max(axis=(0, 1, 2)).clip(1e-9) ** 0.75
            return {n: self.chain_target(min(guesses[n], 0.1)) for n in self.unsolved}
        if np.linalg.norm(effects) <= _FOR_CHAINS * tolerance:
            return {}
        most = effects.max()
        while np.linalg.norm(np.minimum(effects, most)) > 0.9 * _FOR_CHAINS * tolerance:
            most *= 0.9
        if effects.max() > _UNKNOWN:  # Such a quantity may yet turn out to vanish by symmetry.
            most = max(most, effects.max() / 5)
        due = {n: self._tightened(n, most) for n in np.flatnonzero(effects > most).tolist()}
        return {n: target for n, target in due.items() if target}

    def accepts(self, values: Array) -> bool:
        """Return whether the whole map meets the tolerance. If not, its worst point is added to
        the training set."""
        sharpest = int(amplifications(values).max(axis=0).argmax())
        if self.target.gives_force and sharpest not in self._frequencies:
            self._frequencies.add(sharpest)
            return False
        if (
            errors := remainder_errors(values, self._factors)
        ).max() <= _FOR_BASIS * self.target.tolerance:
            return True
        position, _, frequency = map(int, np.unravel_index(errors.argmax(), errors.shape))
        if frequency in self._frequencies and position in self._positions:
            if self._is_spanned:
                return True
            self._goal *= 0.8
        self._is_spanned = False
        self._frequencies.add(frequency)
        if position not in self._positions:
            self._positions.append(position)
        return False

    def errors(self, imager: Imager, values: Array) -> MapErrors:
        contact = magnitudes(imager.contact(self.target.positions.positions)) / sizes(values)
        basis = remainder_errors(values, self._factors).max()
        chains = np.linalg.norm(self._chain_effects())
        return MapErrors(float(basis), float(chains), CONTACT_ERROR * float(contact.max()))

    def share_of_tail(self, imager: Imager, values: Array) -> float:
        """Return the result's change if the density is held twice as far off the metal."""
        if not (environment := self._scenes[0].environment):
            return 0.0
        picks = sorted(self._frequencies)[:: 1 + len(self._frequencies) // 20]
        points = (
            self.target.positions.positions[self._positions[:1]],
            self.target.frequencies[picks],
        )
        sites = self.basis.sites
        if environment.distance(points[0], sites.points).min() > 5 * NEAREST:
            return 0.0
        held_off = replace(self._scenes[0], environment=environment.with_nearest(2 * NEAREST))
        environment = held_off.resolved(points[0], sites.points, sites.electrons).environment
        further = [replace(scene, environment=environment) for scene in self._scenes]
        before, after = (
            as_numbers(each.evaluate(*points).values["means"])
            for each in (imager, replace(imager, scenes=further))
        )
        shares = magnitudes(as_records(after - before)) / sizes(values)[:, picks]
        return float(shares[..., 2 * (not self.target.gives_force) :].max())
