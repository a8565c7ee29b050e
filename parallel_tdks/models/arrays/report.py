"""An array's dynamics as tables and fields."""

from dataclasses import dataclass

import numpy as np

from ...aliases import Array
from ...errors import ComputationError
from ...run.results import Result, columns
from ...units import ANGSTROM, EV, FS
from .array import Dynamics, Problem
from .fields import electric_field, field_energy
from .product_space import Eigenstates

NORM_TOLERANCE = 1e-6
FIELD_AT_REST = "field_at_rest_V_per_A"
_TABULATED_CLUSTERS = 12  # all clusters' series are in results.h5
_LISTED_EIGENSTATES = 200
_MAP_POINTS, _MAP_MARGIN = 240, 4 * ANGSTROM


def report_eigenstates(problem: Problem, states: Eigenstates, result: Result) -> None:
    sizes = [cluster.states for cluster in problem.clusters]
    vectors = states.vectors[:, :_LISTED_EIGENSTATES].T
    leading = np.argmax(np.abs(vectors), axis=1)
    result.tables["eigenstates"] = {
        "eigenstate": np.arange(len(vectors)),
        "energy_eV": states.energies[: len(vectors)] / EV,
        "leading_weight": np.square(vectors).max(axis=1),
        **columns(
            "leading_state_of_cluster_{}",
            np.transpose(np.unravel_index(leading, sizes)),
            range(1, len(sizes) + 1),
        ),
    }
    result.fields["eigenvectors"] = vectors.reshape(-1, *sizes)


def report_dynamics(problem: Problem, dynamics: Dynamics, result: Result) -> None:
    if not dynamics.norm_error < NORM_TOLERANCE:
        raise ComputationError(
            f"the norm has drifted by {dynamics.norm_error:.1e}; weaken the light"
        )
    shown = slice(problem.last + 1)
    result.summary |= {
        "final_populations": [
            population[problem.last].tolist() for population in dynamics.populations
        ],
        "norm_error": dynamics.norm_error,
    }
    for n, (populations, charges) in enumerate(
        zip(dynamics.populations, dynamics.charges, strict=True), 1
    ):
        result.fields[f"populations_{n}"] = populations[shown]
        result.fields[f"charges_{n}"] = charges[shown]
        result.fields[f"density_matrix_{n}"] = dynamics.density_matrices[n - 1]
        if n <= _TABULATED_CLUSTERS:
            result.tables[f"cluster_{n}"] = {
                "time_fs": problem.times[shown] / FS,
                **columns("population_{}", populations[shown], range(populations.shape[1])),
                **columns("charge_{}", charges[shown], range(1, charges.shape[1] + 1)),
            }


@dataclass(frozen=True)
class Probe:
    """The sphere whose field energy is followed, the charges' width, and the times of maps."""

    centre: Array
    radius: float
    width: float
    times: list[float]


def report_fields(problem: Problem, dynamics: Dynamics, probe: Probe, result: Result) -> None:
    sites = np.vstack([cluster.sites for cluster in problem.clusters])
    charges, step = np.hstack(dynamics.charges), problem.times[1]
    centre, width = probe.centre, probe.width
    period = 2 * np.pi / problem.pulse.frequency
    energy = field_energy(centre, probe.radius, width, sites, charges, period / step)
    series = {
        "time_fs": problem.times / FS,
        "total_eV": energy.total / EV,
        "quasi_static_eV": energy.quasi_static / EV,
        "oscillating_eV": (energy.total - energy.quasi_static) / EV,
        "mean_oscillating_eV": energy.mean_oscillating / EV,
    }
    result.tables["field_energy"] = {
        name: values[: problem.last + 1] for name, values in series.items()
    }

    low, high = sites.min(axis=0) - _MAP_MARGIN, sites.max(axis=0) + _MAP_MARGIN
    # Fewer points for many charges, so that the maps never cost more than the dynamics.
    spacing = (high - low)[:2].max() / (_MAP_POINTS if len(sites) < 1000 else _MAP_POINTS // 2)
    x, y = np.meshgrid(
        *(np.arange(low[axis], high[axis], spacing) for axis in (0, 1)), indexing="ij"
    )
    points = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, centre[2])])
    samples = sorted({round(time / step) for time in probe.times})
    if samples:
        names = [FIELD_AT_REST, *(f"electric_field_{n * step / FS:.5g}fs_V_per_A" for n in samples)]
        fields = electric_field(points, sites, charges[[0, *samples]], width) * ANGSTROM / EV
        result.fields |= dict(zip(names, fields.reshape(-1, 3, *x.shape), strict=True))
    atoms = [cluster.place(cluster.monomer.atom_positions_A) for cluster in problem.clusters]
    result.geometry = {
        "first_point_A": points[0] / ANGSTROM,
        "spacing_A": np.array(spacing / ANGSTROM),
        "positions_A": np.vstack(atoms) / ANGSTROM,
        "atomic_numbers": np.concatenate(
            [cluster.monomer.atomic_numbers for cluster in problem.clusters]
        ),
        "sites_A": sites / ANGSTROM,
        "probe_A": centre / ANGSTROM,
        "sources_A": np.reshape([dipole.position for dipole in problem.dipoles], (-1, 3))
        / ANGSTROM,
    }
