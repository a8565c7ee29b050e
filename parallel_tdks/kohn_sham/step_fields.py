"""From the density of a time step to its measurements, and to the angle of the next step:

    ΔV = V_H[ρ − ρ₀] + V_xc[ρ] − V_xc[ρ₀] + Σ signal · V_profile,

with ρ₀ the ground state's density. The work is done plane by plane in grid/c/fields.h.
"""

import ctypes

import numpy as np

from ..aliases import Array
from ..grid.partners import SharedItems
from ..grid.structures import FIELD_CAUSES, MEASURED, FieldJob, FieldPlanes
from ..kernels.library import aligned_zeros, pointer
from ..light.profiles import Profile
from ..parallel.communicator import Communicator
from ..timing import stopwatch
from .observables import row_length
from .propagation import Propagator


class StepFields:
    """All ranks must make it together. Its `profiles` can take the place of the given ones."""

    def __init__(
        self, propagator: Propagator, profiles: list[Profile], measures_force: bool
    ) -> None:
        hamiltonian, self._functions = propagator.hamiltonian, propagator.functions
        self._grid, self._space = hamiltonian.grid, hamiltonian.space
        self._poisson, self._time_step = hamiltonian.hartree.solver, propagator.time_step
        constants = {
            "ground_density": propagator.ground_density,
            "ground_xc": hamiltonian.xc.potential(propagator.ground_density),
            "core": hamiltonian.xc.core_density,
        }
        places = self._store({k: v for k, v in constants.items() if v is not None}, profiles)

        box, centre = self._grid.box, hamiltonian.model.system.centre
        ny, row = box.shape[1], self._space.padded_shape[2]
        self._axes = [np.pad(box.axis(i) - centre[i], (0, row)) for i in range(3)]
        self._room = aligned_zeros((3, ny, row))
        self._job = FieldJob(
            self._space.slab,
            self._poisson.transform,
            *map(pointer, (*self._axes[1:], self._room)),
            groups=self._space.groups.size,
            wang=hamiltonian.xc.functional == "pw",
            measured_profiles=len(profiles) * measures_force,
            **places,
        )
        self._planes = [self._describe(*pair) for pair in self._records.by_owner.items()]

    def _store(self, constants: dict[str, Array], profiles: list[Profile]) -> dict[str, int]:
        """Give each plane one record with all its fields. Returns their places in it."""
        (planes, ny, nz), row = self._grid.shape, self._space.padded_shape[2]
        fields = [*constants.values(), *(f for p in profiles for f in (p.potential, *p.field))]
        starts = MEASURED + ny * row * np.arange(len(fields) + 1)
        pair = self._poisson.pair if self._functions.are_shared else Communicator()
        self._records = SharedItems(pair, (planes, starts[-1]), self._grid.ranks.rank)
        stored = self._records.own[:, MEASURED:].reshape(planes, len(fields), ny, row)[..., :nz]
        stored = stored.swapaxes(0, 1)
        for place, field in zip(stored, fields, strict=True):
            place[...] = field
        firsts = range(len(constants), len(fields), 4)
        self.profiles = [Profile(stored[n], stored[n + 1 : n + 4]) for n in firsts]
        names = [*constants, "first_profile"]
        return dict(zip(names, starts.tolist(), strict=False)) | {"record_length": int(starts[-1])}

    def _describe(self, owner: int, records: Array) -> FieldPlanes:
        first, group = int(self._grid.edges[owner]), owner % self._space.groups.size
        densities = [pointer(part) for part in self._functions.density_parts(group)]
        return FieldPlanes(
            first - self._grid.planes.start,
            pointer(self._axes[0][first:]),
            pointer(records),
            pointer(self._space.shares(self._functions.angle)[group]),
            (ctypes.c_void_p * len(densities))(*densities),
        )

    def update(self, step: int, signals: Array, votes: Array) -> tuple[Array, Array]:
        """Set the propagator's angle from its densities, and give a row of measurements.

        The ranks' `votes` share the row's reduction, and come back as any rank's yes.
        """
        job = self._job
        job.duration = self._time_step if step else self._time_step / 2
        job.profiles, job.signals = len(signals) if signals.any() else 0, (*signals,)
        with stopwatch("density exchange"):
            self._functions.exchange_densities()
        self._pass_over_planes("fields_forward")
        with stopwatch("Poisson"):
            self._poisson.convolve()
        self._pass_over_planes("fields_backward")
        with stopwatch("potential exchange"):
            self._functions.exchange_angle()
        with stopwatch("observables"):
            length = row_length(job.measured_profiles)
            sums = np.concatenate([self._records.own[:, :length].sum(axis=0), votes])
            totals = self._grid.integrate_sums(sums, "observables")
        return totals[:length], totals[length:] > 0

    def _pass_over_planes(self, kernel: str) -> None:
        with stopwatch("Poisson"):
            for planes, claims in zip(self._planes, self._records.next_round(), strict=True):
                self._space.kernels.call(
                    kernel, *map(ctypes.addressof, (self._job, planes, claims))
                )
            stopwatch.rebook(self._job.watch.take(FIELD_CAUSES))
