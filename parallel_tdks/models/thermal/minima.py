"""The lowest minimum, by basin hopping (Wales and Doye, 1997)."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from ...aliases import Array
from .metal import Cluster, Potential

_ACCEPTANCE = 0.04  # the temperature of the hops, over the cohesive energy
_PATIENCE = 100  # hops without a gain, before a walk starts afresh


def relax(potential: Potential, positions: Array, tolerance: float = 1e-7) -> tuple[float, Array]:
    cluster = Cluster(potential, len(positions))
    energy_unit, length_unit = potential.cohesive_energy, potential.distance / potential.p

    def scaled(flat: Array) -> tuple[float, Array]:
        energy, forces = cluster.energy_and_forces(flat.reshape(-1, 3) * length_unit)
        return energy / energy_unit, forces.ravel() * (-length_unit / energy_unit)

    options = {"gtol": tolerance, "ftol": 0, "maxcor": 5}
    found = minimize(
        scaled, positions.ravel() / length_unit, jac=True, method="L-BFGS-B", options=options
    )
    relaxed = found.x.reshape(-1, 3) * length_unit
    return float(found.fun * energy_unit), relaxed - relaxed.mean(axis=0)


def random_droplet(potential: Potential, atoms: int, rng: np.random.Generator) -> Array:
    """Return the innermost points of a shaken cubic lattice."""
    side = int(atoms ** (1 / 3)) + 3
    points = (
        np.indices((side,) * 3).reshape(3, -1).T - side / 2 + rng.uniform(0.25, 0.75, (side**3, 3))
    )
    return 0.85 * potential.distance * points[np.argsort(np.linalg.norm(points, axis=1))[:atoms]]


def _hop(positions: Array, distance: float, rng: np.random.Generator) -> Array:
    """Shake all atoms, or carry a loosely bound one to a hollow on the surface."""
    if rng.random() < 0.5:
        return positions + rng.uniform(-0.4, 0.4, positions.shape) * distance
    binding = np.exp(-3 * cdist(positions, positions) / distance).sum(axis=1)
    rest = np.delete(positions, np.argsort(binding)[rng.integers(3)], axis=0)
    steps = rng.normal(size=(200, 3))
    places = rest[rng.integers(len(rest), size=200)] + 0.9 * distance * steps / np.linalg.norm(
        steps, axis=1, keepdims=True
    )
    apart = cdist(places, rest) / distance
    neighbours = np.where(apart.min(axis=1) > 0.7, (apart < 1.2).sum(axis=1), 0)
    return np.vstack([rest, places[np.argmax(neighbours)]])


def search(
    potential: Potential,
    atoms: int,
    hops: int,
    rng: np.random.Generator,
    check_stop: Callable[[], None],
) -> tuple[float, Array]:
    positions = best = random_droplet(potential, atoms, rng)
    energy = lowest = lowest_of_walk = np.inf
    idle = 0
    for _ in range(hops):
        check_stop()
        if idle > _PATIENCE:
            positions = random_droplet(potential, atoms, rng)
            energy = np.inf
            lowest_of_walk = np.inf
            idle = 0
        trial_energy, trial = relax(potential, _hop(positions, potential.distance, rng), 3e-4)
        idle = 0 if trial_energy < lowest_of_walk - 1e-5 else idle + 1
        lowest_of_walk = min(lowest_of_walk, trial_energy)
        if trial_energy - energy < _ACCEPTANCE * potential.cohesive_energy * rng.exponential():
            energy, positions = trial_energy, trial
        if trial_energy < lowest:
            lowest, best = trial_energy, trial
    return relax(potential, best)
