"""What is kept of a trajectory: sums over a few blocks, which do not grow with its length."""

from dataclasses import dataclass

import numpy as np

from ...aliases import Array
from .metal import Cluster, Frames

BLOCKS = 10
BINS_PER_TEMPERATURE = 8  # of the potential energy
DISTANCE_BINS = 400
QUANTITIES = (
    *("potential", "potential_squared", "kinetic", "kinetic_squared", "rotational", "vibrational"),
    *("inertia_1", "inertia_2", "inertia_3", "radius", "beta", "gamma"),
)


def shape_of(positions: Array) -> tuple[Array, Array, Array]:
    """Principal moments over the mass, largest first; their axes; and r, β, γ (Eq. 4.16)."""
    variances, axes = np.linalg.eigh(positions.mT @ positions / positions.shape[1])
    squared_radius = variances.sum(axis=1, keepdims=True)
    moments = squared_radius - variances
    deviations = 1.5 * moments / squared_radius - 1
    beta = np.sqrt(2 / 3 * np.square(deviations).sum(axis=1))
    gamma = np.arccos((-deviations[:, 2] / beta.clip(1e-12)).clip(-1, 1))
    return moments, axes, np.column_stack([np.sqrt(squared_radius), beta, gamma])


@dataclass
class Samples:
    counts: Array  # [block]
    sums: Array  # [block, quantity]; energies are above the minimum
    pair_sums: Array  # [block, r or r², pair]
    histogram: Array  # rows of block, bin of the potential energy, and count
    pair_counts: Array  # [bin of distance]
    radial_counts: Array
    drift: Array  # the conserved quantity's first value, and its largest change
    trajectory: Array  # [frame, atom, axis]

    @classmethod
    def empty(cls, atoms: int) -> "Samples":
        return cls(
            np.zeros(BLOCKS),
            np.zeros((BLOCKS, len(QUANTITIES))),
            np.zeros((BLOCKS, 2, atoms * (atoms - 1) // 2)),
            np.zeros((0, 3), int),
            np.zeros(DISTANCE_BINS),
            np.zeros(DISTANCE_BINS),
            drift=np.zeros(0),
            trajectory=np.zeros((0, atoms, 3)),
        )

    def follow_drift(self, frames: Frames) -> float:
        first, largest = self.drift if len(self.drift) else (frames.conserved[0], 0)
        self.drift = np.array([first, np.abs(frames.conserved - first).max(initial=largest)])
        return float(self.drift[1])

    def add(
        self,
        block: int,
        frames: Frames,
        cluster: Cluster,
        minimum: float,
        reach: float,
        kept: Array,
    ) -> None:
        """`reach` is the end of the distance bins; `kept` marks frames for the trajectory."""
        positions, momenta = (
            v - v.mean(axis=1, keepdims=True) for v in (frames.positions, frames.momenta)
        )
        moments, axes, shape = shape_of(positions)
        spin = np.einsum("fa,fak->fk", np.cross(positions, momenta).sum(axis=1), axes)
        rotational = (spin**2 / moments.clip(1e-12)).sum(axis=1) / (
            2 * cluster.mass * cluster.atoms
        )
        vibrational = np.square(momenta).sum(axis=(1, 2)) / (2 * cluster.mass) - rotational
        potential, kinetic = frames.potential_energy - minimum, frames.kinetic_energy
        energies = [potential, potential**2, kinetic, kinetic**2, rotational, vibrational]
        self.counts[block] += len(potential)
        self.sums[block] += np.column_stack([*energies, moments, shape]).sum(axis=0)

        products, (i, j) = positions @ positions.mT, np.triu_indices(cluster.atoms, 1)
        squared_radii = np.einsum("fii->fi", products)
        squares = squared_radii[:, i] + squared_radii[:, j] - 2 * products[:, i, j]
        distances = np.sqrt(squares)
        self.pair_sums[block] += distances.sum(axis=0), squares.sum(axis=0)
        for counts, values in (
            (self.pair_counts, distances),
            (self.radial_counts, np.sqrt(squared_radii)),
        ):
            counts += np.bincount(
                (values.ravel() * (DISTANCE_BINS / reach)).astype(int), minlength=DISTANCE_BINS
            )[:DISTANCE_BINS]

        bins = np.floor(potential * BINS_PER_TEMPERATURE / cluster.temperature).astype(int)
        rows = np.vstack(
            [self.histogram, np.column_stack([np.full_like(bins, block), bins, np.ones_like(bins)])]
        )
        keys, places = np.unique(rows[:, 1] * BLOCKS + rows[:, 0], return_inverse=True)
        self.histogram = np.column_stack(
            [keys % BLOCKS, keys // BLOCKS, np.bincount(places, rows[:, 2]).astype(int)]
        )
        self.trajectory = np.concatenate([self.trajectory, positions[kept]])
