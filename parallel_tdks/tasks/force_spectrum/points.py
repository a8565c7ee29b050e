"""The points of a scan, and their means as a result."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...aliases import Array
from ...errors import InputError
from ...inputs.light_schema import PulseTable
from ...inputs.schema import PositionsTable
from ...kohn_sham.observables import COUPLING, FORCE, TORQUE
from ...kohn_sham.states import Levels
from ...light.profiles import carrier_phases
from ...light.pulses import Pulse
from ...light.sources import Source
from ...planning.scan.light import make_pulse
from ...reports.limits import WidthProbe, nonlinearity, warn_of_ionisation, warn_of_nonlinearity
from ...response.force import convolve_response, instantaneous, time_average, work
from ...run.results import Result, Table, columns
from ...run.validation import Number, Positive, Some
from ...units import ANGSTROM, ATTONEWTON, EV, FS

MAX_POINTS = 100_000

Position = tuple[float, float, float] | None  # of the first dipole, where the scan moves it


class StrengthsTable(PositionsTable):
    strengths: Some[Positive[Number]] = [1.0]


def place_name(position: Position) -> str:
    return "_at_" + "_".join(f"{x:.12g}" for x in position) if position else ""


@dataclass(frozen=True)
class Point:
    energy: float
    strength: float
    position: Position
    pulse: Pulse | None  # or continuous light

    @property
    def name(self) -> str:
        strength = "" if self.strength == 1 else f"_times_{self.strength:.12g}"
        return f"{self.energy:.12g}eV{strength}{place_name(self.position)}"

    @property
    def mean_square(self) -> float:
        """Return the mean square of its signal."""
        return self.strength**2 * (self.pulse.mean_square() if self.pulse else 0.5)


def make_points(
    energies: list[float],
    strengths: list[float],
    positions: list[Position],
    pulse: PulseTable | None,
) -> list[Point]:
    if len(positions) * len(strengths) * len(energies) > MAX_POINTS:
        raise InputError(f"scan: more than {MAX_POINTS} points; split it into several runs")
    points = [
        Point(energy, strength, position, make_pulse(pulse, energy) if pulse else None)
        for position, strength, energy in product(positions, strengths, energies)
    ]
    if len({point.name for point in points}) < len(points):
        raise InputError("spectrum.energies or [scan]: a value is given twice; remove one")
    return points


@dataclass(frozen=True)
class LinearMeans:
    """These are the means of a point, from its linear response."""

    means: Array
    power: float  # absorbed
    peak_coupling: float
    deepest_potential: float


def over_many_cycles(point: Point, values: Array, depth: float) -> LinearMeans:
    """Return the means from force, torque and coupling at unit strength, whose real parts are
    means."""
    coupling = point.strength**2 * values[COUPLING]
    return LinearMeans(
        point.strength**2 * values.real,
        -point.energy * EV * coupling.imag,
        abs(coupling) * point.strength**2 / point.mean_square,
        point.strength * depth,
    )


def under_pulse(
    point: Point, phases: list[float], response: Array, time_step: float, depth: float
) -> LinearMeans:
    """response[b, t, a, quantity] follows a unit kick by profile b."""
    assert point.pulse
    signals = point.strength * point.pulse.signals(np.arange(response.shape[1]) * time_step, phases)
    overlaps, duration = convolve_response(response, signals, time_step), point.pulse.duration
    return LinearMeans(
        time_average(instantaneous(signals, overlaps), time_step, duration),
        work(signals, overlaps[..., COUPLING]) / duration,
        point.strength * np.abs(overlaps[..., COUPLING]).sum(axis=1).max(),
        point.strength * depth,
    )


@dataclass(frozen=True)
class Spectrum:
    points: list[Point]
    sources: dict[Position, list[Source]]  # at unit strength
    probe: WidthProbe
    absorption: Table | None
    absorbs: bool
    hint: str  # for energies that can ionise

    @property
    def phases(self) -> list[float]:
        return carrier_phases(self.sources[self.points[0].position])

    def frequencies(self) -> Array:
        return np.unique([point.energy for point in self.points]) * EV

    def profiles(self) -> list[tuple[Position, int]]:
        """Each needs one kick or one solve."""
        return list(product(self.sources, range(len(self.phases))))

    def by_position(self, found: dict[int, object]) -> dict[Position, list[int]]:
        """Return the numbers of the profiles of those positions that have all of theirs."""
        count = len(self.phases)
        rows_at = {at: [*range(n * count, (n + 1) * count)] for n, at in enumerate(self.sources)}
        return {at: numbers for at, numbers in rows_at.items() if set(numbers) <= set(found)}

    def tabulate(self, means: dict[Point, Array], levels: Levels, result: Result) -> None:
        if not means:
            return
        self.probe.warn(result, [(p.position, p.mean_square, mean) for p, mean in means.items()])
        energies, strengths = [p.energy for p in means], [p.strength for p in means]
        if not self.absorbs:
            warn_of_ionisation(result, levels, "photons", energies, self.hint)
        values = np.array([*means.values()])
        positions = [list(p.position) for p in means if p.position]
        force, torque = values[:, FORCE] / ATTONEWTON, values[:, TORQUE] / ATTONEWTON / ANGSTROM
        result.tables["force_spectrum"] = {
            "energy_eV": np.array(energies),
            "strength": np.array(strengths),
            **(columns("source_{}_A", np.array(positions)) if positions else {}),
            **columns("force_{}_aN", force),
            **columns("torque_{}_aN_A", torque),
        }
        result.summary |= {
            "energies_eV": energies,
            "mean_force_aN": force.tolist(),
            "strengths": strengths,
        }
        if positions:
            result.summary["positions_A"] = positions
        if self.absorption:
            result.tables["absorption"] = self.absorption

    def tabulate_linear(
        self, found: dict[Point, LinearMeans], levels: Levels, result: Result
    ) -> None:
        if not found:
            return
        self.tabulate({point: means_at.means for point, means_at in found.items()}, levels, result)
        rows = [
            (p.energy * EV, means_at.peak_coupling, means_at.deepest_potential)
            for p, means_at in found.items()
        ]
        frequencies, couplings, depths = np.array(rows).T
        sizes = nonlinearity(frequencies, couplings, depths, levels)
        result.tables["force_spectrum"]["nonlinearity"] = sizes
        warn_of_nonlinearity(result, sizes.max(), [*found][sizes.argmax()].name)

    def tabulate_with_power(
        self, found: dict[Point, LinearMeans], levels: Levels, result: Result
    ) -> None:
        self.tabulate_linear(found, levels, result)
        if found:
            power = np.array([means_at.power for means_at in found.values()]) * FS / EV
            result.tables["force_spectrum"]["absorbed_power_eV_per_fs"] = power
            result.summary["absorbed_power_eV_per_fs"] = power.tolist()
