"""The response of a small system from dense matrices, and random maps to hold against it.

It shares the Hamiltonian and the light with the product, and no solver, lattice or reduced basis.
"""

from functools import cache

import numpy as np
from ase import Atoms
from scipy.sparse.linalg import LinearOperator, gmres
from support import dense_hamiltonian, hamiltonian, planned_run, vectors

import parallel_tdks as tdks
from parallel_tdks.kohn_sham.ground_state import Convergence
from parallel_tdks.kohn_sham.stability import solve_ground_state
from parallel_tdks.kohn_sham.states import ground_densities
from parallel_tdks.units import ANGSTROM, ATTONEWTON, EV, FS

_SLANT = np.array([1.2, 0.7, 0.5])
SYSTEMS = {
    "jellium": (tdks.Jellium(2, 2.2, 0.3), {}, {"spacing": 1.0, "vacuum": 4.3}),
    "Na2": (Atoms("Na2", [[-1.5, 0, 0], [1.5, 0, 0]]), {}, {"spacing": 0.8, "vacuum": 4.3}),
    "NaLi": (Atoms("NaLi", [_SLANT, -_SLANT]), {}, {"spacing": 0.8, "vacuum": 4.2}),
    "Na3+": (
        Atoms("Na3", [[1.9, 0, 0], [-1, 1.7, 0.3], [-0.9, -1.6, 0]]),
        {"charge": 1},
        {"spacing": 0.8, "vacuum": 3.9},
    ),
    "MgH+": (
        Atoms("MgH", [[0, 0.8, 0], [0, -0.8, 0.3]]),
        {"charge": 1},
        {"spacing": 0.6, "vacuum": 3.3},
    ),
}


def _input(name, **tables):
    system, keys, grid = SYSTEMS[name]
    is_jellium = isinstance(system, tdks.Jellium)
    own = {"jellium": vars(system)} if is_jellium else {"structure": "the Atoms object"}
    return {"system": own | keys, "grid": grid, **tables}, None if is_jellium else system


@cache
def exact_states(name):
    """The grid's points, and every energy and transition density of Casida's equation."""
    own = hamiltonian(*_input(name, task="ground-state"))
    ground, grid = solve_ground_state(own, Convergence()), own.grid
    count = int(np.prod(grid.shape))
    units = np.eye(count).reshape(count, *grid.shape)
    levels, orbitals = np.linalg.eigh(dense_hamiltonian(own, ground.potentials[0])[1])
    response = own.response(ground_densities(ground))
    kernel = np.array([response(unit[None]).ravel() for unit in units]) / grid.cell_volume
    gaps, pairs = levels[1:] - levels[0], orbitals[:, :1] * orbitals[:, 1:]  # one occupied orbital
    weighted = pairs * np.sqrt(gaps)
    squares, modes = np.linalg.eigh(np.diag(gaps**2) + 4 * weighted.T @ kernel @ weighted)
    points = np.stack(np.broadcast_arrays(*grid.points), axis=-1).reshape(-1, 3)
    return points, np.sqrt(squares), np.sqrt(2) * weighted @ modes / squares**0.25


def exact_row(name, scene, position, energy_eV, damping_eV):
    """Force (aN), torque (aN Å), power (eV/fs) and potential (eV) in continuous light."""
    points, energies, densities = exact_states(name)
    frequency = energy_eV * EV
    poles = -2 * energies / (energies**2 - (frequency + 1j * damping_eV * EV) ** 2)

    def respond(potential):
        parts = poles * (potential.real @ densities + 1j * (potential.imag @ densities))
        return densities @ parts.real + 1j * (densities @ parts.imag)

    if scene.environment:
        reaction, direct = scene.reactions(points)(position), scene.incident(position, points)
        incident, below = direct + reaction.field(frequency), scene.environment.background(points)

        def whole_light(charges):
            light = direct + reaction.field(frequency, charges)
            light[0] += below.potentials(frequency, charges[None])[0]
            light[1:] += below.gradients(frequency, charges[None])[0]
            return light

        def without_feedback(charges):
            return charges - respond((whole_light(charges) - incident)[0])

        operator = LinearOperator((len(points),) * 2, without_feedback, dtype=complex)
        charges, failed = gmres(operator, respond(incident[0]), rtol=1e-7)
        assert not failed
        light = whole_light(charges)
    else:
        light = incident = scene.incident(position, points)
        charges = respond(light[0])
    forces = -(light[1:].conj() * charges).real.T / 2
    return np.r_[
        forces.sum(axis=0) / ATTONEWTON,
        np.cross(points - scene.centre, forces).sum(axis=0) / ATTONEWTON / ANGSTROM,
        -frequency * np.vdot(light[0], charges).imag / 2 * FS / EV,
        np.vdot(incident[0], charges).real / 4 / EV,
    ]


def random_map(name, seed):
    """The tables of a force map, with an energy at resonance and one below it."""
    rng, kind = np.random.default_rng(seed), seed % 3
    lines = exact_states(name)[1][:4] / EV
    energies = sorted(
        {
            round(rng.choice(lines) + rng.uniform(-0.03, 0.03), 3),
            round(rng.uniform(0.5, lines[0]), 3),
        }
    )

    def dipole(position):
        moment, phase = rng.normal(0, 0.05, 3).tolist(), rng.choice([0, 0, 70.0])
        return {
            "kind": "dipole",
            "position": position,
            "moment": moment,
            "width": 1,
            "phase": phase,
        }

    height, reach = rng.uniform(7.5, 10), rng.uniform(3, 12)
    uniform = {"kind": "uniform", "polarization": rng.normal(size=3).tolist(), "intensity": 1e5}
    uniform["phase"] = rng.uniform(0, 90)
    tables = {"source": [dipole([0, 0, height]), *[uniform] * int(rng.integers(2))]}
    scan = {"x": {"start": -reach, "stop": reach, "step": rng.choice([0.2, 1.5])}, "y": [-1.0, 2.5]}
    if kind == 1:  # a second dipole, far from the first, passes the system too
        tables["source"].append(dipole([apart := rng.uniform(15, 60), 1, height + 0.5]))
        scan["x"]["start"] -= apart
    if kind == 2:
        metal = [{"plasma": 1.73 * energies[-1], "damping": 0.2}, "Ag", "Au"][rng.integers(3)]
        radius = rng.uniform(5, 15)
        tables = {"source": [uniform], "tip": {"radius": radius, "permittivity": metal}}
        scan["z"] = height - 1 + radius
        if rng.integers(2):
            tables["substrate"] = {"height": -7, "permittivity": [2.3, "Ag"][rng.integers(2)]}
    spectrum = {"energies": energies, "damping": rng.choice([0.05, 0.1, 0.3])}
    return tables | {"scan": scan, "spectrum": spectrum | {"tolerance": rng.choice([0.005, 0.02])}}


def map_errors(name, tables, rows=14):
    """The result, and the true error of its force, torque, power and potential."""
    system, keys, grid = SYSTEMS[name]
    result = tdks.force_map(system, grid=grid, **keys, **tables)
    table, count = result.tables["force_map"], result.positions
    scanning = planned_run(*_input(name, task="force-map", **tables)).driver.scanning
    (scene,), points, places = scanning.scenes, exact_states(name)[0], scanning.places
    if scene.environment:
        scene = scene.resolved(places.outermost, points, np.ones(len(points)))
    ours = np.column_stack(
        [
            vectors(table, "force_{}_aN"),
            vectors(table, "torque_{}_aN_A"),
            table["absorbed_power_eV_per_fs"],
            table.get("potential_eV", np.nan * table["energy_eV"]),
        ]
    ).reshape(-1, count, 8)
    peaks = np.nan_to_num(np.abs(ours)).argmax(axis=1).ravel()
    tried = np.union1d(peaks, np.linspace(0, count - 1, rows).astype(int))
    damping = tables["spectrum"]["damping"]
    exact = np.array(
        [
            [exact_row(name, scene, places.positions[n], w, damping) for n in tried]
            for w in result.energies_eV
        ]
    )
    errors = {}
    for column, part in {
        "force": slice(3),
        "torque": slice(3, 6),
        "power": [6],
        "potential": [7],
    }.items():
        largest = np.abs(exact[..., part]).max(axis=(1, 2))
        scale = np.maximum(largest, 0.1 * largest.max())
        errors[column] = (np.abs(ours[:, tried] - exact)[..., part].max(axis=(1, 2)) / scale).max()
    return result, errors
