"""What is measured at every step, from the induced density δρ = ρ(t) − ρ(0)."""

from collections.abc import Callable

import numpy as np

from ..aliases import Array
from ..grid.grid import Grid
from ..kernels.library import constants
from ..light.profiles import Profile
from ..timing import stopwatch
from .hamiltonian import Hamiltonian

MOMENTS, PER_PROFILE = (
    constants("parallel_tdks.grid")[name] for name in ("MOMENTS", "PER_PROFILE")
)

# A row of measurements holds the induced charge −∫δρ, its dipole and its second moments about
# the system's centre. Then, for each profile at unit amplitude: the force −∫δρ E (Eq. 1.20),
# the torque −∫δρ (r − R) × E, and the coupling energy ∫δρ V. grid/c/fields.h forms the sums.
CHARGE, DIPOLE, QUADRUPOLE = 0, slice(1, 4), slice(4, 10)
QUADRUPOLE_NAMES = ("xx", "yy", "zz", "xy", "xz", "yz")
FORCE, TORQUE, COUPLING = slice(0, 3), slice(3, 6), 6


class Meter:
    """Adds up padded `parts` of a density into `density`, and measures it against `ground`.

    Its `profiles` can take the place of the given ones.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        profiles: list[Profile],
        measures_force: bool,
        parts: list[Array],
        ground: Array,
    ) -> None:
        grid, space = hamiltonian.grid, hamiltonian.space
        self._kernels, self.density = grid.kernels, grid.zeros()
        self.length = row_length(len(profiles) * measures_force)
        memory = np.zeros(4 * len(profiles) * self.density.size + grid.kernels.lanes)
        light = memory[: -grid.kernels.lanes].reshape(len(profiles), 4, *grid.shape)
        for sums, profile in zip(light, profiles, strict=True):
            sums[0], sums[1:] = profile.potential, profile.field
        self.profiles = [Profile(sums[0], sums[1:]) for sums in light]
        row, offsets = space.padded_shape[2], grid.offsets_from(hamiltonian.model.system.centre)
        self._job = grid.kernels.new(
            "measure_job",
            box=space.slab,
            planes=grid.shape[0],
            groups=len(parts),
            profiles=len(profiles) * measures_force,
            parts=grid.kernels.new("double *", *parts),
            **{f"{a}s": np.pad(r.ravel(), (0, row)) for a, r in zip("xyz", offsets, strict=True)},
            ground=ground,
            light=memory,
            density=self.density,
            charge=np.zeros(space.padded_shape[1:]),
        )

    def sums(self) -> Array:
        """Return a row, as this rank's sums over its points."""
        with stopwatch("observables"):
            self._kernels.call("measure", self._job, sums := np.zeros(self.length))
        return sums


def field_meter(
    hamiltonian: Hamiltonian, profiles: list[Profile], measures_force: bool
) -> Callable[[Array], Array]:
    """Return a function from an induced density to a row, as this rank's sums over its points."""
    space, (_, ny, nz) = hamiltonian.space, hamiltonian.grid.shape
    padded = space.shares(space.zeros())[space.groups.rank]
    meter = Meter(hamiltonian, profiles, measures_force, [padded], hamiltonian.grid.zeros())

    def measure(density: Array) -> Array:
        padded[:, :ny, :nz] = density
        return meter.sums()

    return measure


def turned_back(row: Array, matrix: Array) -> Array:
    """Return a row of the grid's frame in the user's, which the matrix turns into the grid's."""
    found, pairs = row.copy(), np.array([[*map("xyz".index, name)] for name in QUADRUPOLE_NAMES]).T
    moments = np.zeros((3, 3))
    moments[*pairs] = moments[*pairs[::-1]] = row[QUADRUPOLE]
    found[DIPOLE], found[QUADRUPOLE] = row[DIPOLE] @ matrix, (matrix.T @ moments @ matrix)[*pairs]
    for of_profile in found[MOMENTS:].reshape(-1, PER_PROFILE):
        of_profile[:COUPLING] = (of_profile[:COUPLING].reshape(2, 3) @ matrix).ravel()
    return found


def variation(grid: Grid, density: Array, potential: Array) -> tuple[float, float, float]:
    """Return a potential about its mean: its rms, its peak, and its peak where there are
    electrons."""
    electrons = grid.integrate(density)
    size = np.abs(potential - grid.integrate(density, potential) / electrons)
    rms = float(np.sqrt(grid.integrate(density, size**2) / electrons))
    return rms, grid.max(size), grid.max(size * (density > 1e-10))


def row_length(profiles: int) -> int:
    return MOMENTS + PER_PROFILE * profiles


def by_profile(rows: Array) -> Array:
    """Return [time, profile, quantity]."""
    return rows[:, MOMENTS:].reshape(
        len(rows), (rows.shape[1] - MOMENTS) // PER_PROFILE, PER_PROFILE
    )
