"""H = −∇²/2 + V(r) + Σ_p |β_p⟩ strength_p ⟨β_p| acting on blocks of real functions."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..aliases import Array
from ..kernels.library import pointer
from ..parallel.communicator import traffic, wait
from ..parallel.ghosts import GHOSTS, ParcelPost
from ..timing import stopwatch
from .orbitals import OrbitalSpace
from .partners import Partnership
from .projectors import Projectors, Site, spans_two_slabs_at_most
from .structures import MAX_BLOCKS, SWEEP, SWEEP_CAUSES, Batch, Post, SweepJob

ZERO = -1


class Sweep(NamedTuple):
    """target = base + scale · (H − shift) source. The base may be the target, or ZERO.

    The first three number the blocks that `Operator.run` is given; higher numbers are scratch.
    """

    source: int
    target: int
    base: int
    scale: float


@dataclass(frozen=True)
class PhaseAndDensity:
    """Orbitals are multiplied by exp(−i angle) first; last, the density is theirs."""

    angle: Array
    occupations: Array
    density: Array


def _blocks_used(recipe: Sequence[Sweep]) -> int:
    used = 1 + max(max(sweep[:3]) for sweep in recipe)
    assert used <= MAX_BLOCKS
    return used


def _addresses(post: ParcelPost) -> Post:
    addresses = Post(sent=post.sent.ctypes.data)
    for side, count in post.arrived.items():
        addresses.arrived[side] = count.ctypes.data
    for side in post.to_send:
        for turn in range(2):
            addresses.to_send[turn][side] = pointer(post.to_send[side][turn])
            addresses.received[turn][side] = pointer(post.received[side][turn])
    return addresses


class Operator:
    """Slabs that need messages take two batches in turns: one is swept while the other's travel."""

    def __init__(self, space: OrbitalSpace, sites: Sequence[Site] = ()) -> None:
        self.space, self._projectors = space, Projectors(space, sites)
        self._potential, self._zero = space.zeros(), space.zeros()
        radius, total = max((site.radius for site in sites), default=0.0), self._projectors.total
        self._sums_overlaps = not spans_two_slabs_at_most(radius, space.grid.box, space.slabs.size)
        self._parcel_length = GHOSTS * int(np.prod(space.padded_shape[1:]))
        self._parcel_length += 0 if self._sums_overlaps else total
        capacity = space.batch * self._parcel_length
        self._posts = [ParcelPost(space.slabs, capacity)] if space.slabs.size > 1 else []
        self._uses_mpi = self._sums_overlaps or not all(post.is_all_shared for post in self._posts)
        if self._uses_mpi:
            self._posts.append(ParcelPost(space.slabs, capacity))

        self._batches = (Batch * max(1, len(self._posts)))()
        self._overlaps = np.zeros((len(self._batches), space.batch, total))
        self._amounts, self._scratch = np.zeros(total), space.zeros(len(self._batches), 0)
        for batch, post in zip(self._batches, self._posts, strict=False):
            batch.post = _addresses(post)

    def set_potential(self, field: Array) -> None:
        self.space.spread(field, self._potential)

    def apply(self, source: Array, target: Array, shifts: Array | None = None) -> None:
        """target = (H − shifts) source"""
        shifts = np.zeros(len(source)) if shifts is None else shifts
        self.run([Sweep(0, 1, ZERO, 1)], [source, target], shifts)

    def partnership(self, recipe: Sequence[Sweep], shifts: Array) -> Partnership | None:
        """For time steps by this recipe, if another orbital group shares memory with me."""
        scratch = _blocks_used(recipe) - 2
        partnership = Partnership(self.space, shifts, scratch, self._projectors.total)
        return partnership if partnership.shares_memory else None

    def run(
        self,
        recipe: Sequence[Sweep],
        blocks: Sequence[Array],
        shifts: Array,
        around: PhaseAndDensity | None = None,
        partner: tuple[Partnership, Array] | None = None,
    ) -> None:
        """Take each function through all sweeps while it is in cache.

        A time step may be taken with a partner, given with its two blocks.
        """
        assert all(block.shape == (len(shifts), *self.space.padded_shape) for block in blocks)
        sweeps = np.array(recipe, SWEEP)
        self._make_room(_blocks_used(recipe) - len(blocks))
        job = SweepJob(
            box=self.space.slab,
            projectors=self._projectors.address,
            potential=pointer(self._potential),
            zero=pointer(self._zero),
            shifts=pointer(shifts),
            recipe=sweeps.ctypes.data,
            batches=ctypes.addressof(self._batches),
            sweeps=len(sweeps),
            orbitals=len(shifts),
            parcel_length=self._parcel_length,
            blocks=tuple(map(pointer, blocks)),
            amounts=pointer(self._amounts),
            **{k: pointer(v) for k, v in (vars(around) if around else {}).items()},
        )
        if partner:
            partnership, their_blocks = partner
            with stopwatch("waiting for the partner"):
                job.batch_count = self._batches[0].count = 1  # orbital by orbital
                partnership.step(job, their_blocks)
                stopwatch.rebook(job.watch.take(SWEEP_CAUSES))
            return
        waiting, at_once = list(self.space.batches(len(shifts))), len(self._batches)
        with stopwatch("waiting for slabs" if self._posts else "stencil"):
            for first in range(0, len(waiting), at_once):
                self._run_batches(job, waiting[first : first + at_once])
            stopwatch.rebook(job.watch.take(SWEEP_CAUSES))
        parcels = len(sweeps) * len(self._posts[0].to_send) if self._posts else 0
        size = 8 * self._parcel_length * len(shifts)
        traffic.add("ghost planes", parcels * len(waiting), parcels * size)

    def _make_room(self, scratch_blocks: int) -> None:
        if self._scratch.shape[1] < scratch_blocks * self.space.batch:
            self._scratch = self.space.zeros(len(self._batches), scratch_blocks * self.space.batch)
        for batch, scratch, overlaps in zip(
            self._batches, self._scratch, self._overlaps, strict=True
        ):
            batch.scratch, batch.overlaps = pointer(scratch), pointer(overlaps)

    def _run_batches(self, job: SweepJob, members: list[slice]) -> None:
        for batch, orbitals in zip(self._batches, members, strict=False):
            batch.first, batch.count = orbitals.start, orbitals.stop - orbitals.start
        job.batch_count, job.turns_taken = len(members), 0
        turns = (job.sweeps + 1) * len(members)
        if not self._uses_mpi:
            self._take_turns(job, turns)
            return
        requests: list[list[Any]] = [[], []]
        for turn in range(turns):
            stage, n = divmod(turn, len(members))
            wait(requests[n])
            self._take_turns(job, turn + 1)
            if stage < job.sweeps:
                count = self._batches[n].count
                requests[n] = self._posts[n].start(count * self._parcel_length)
                if self._sums_overlaps:
                    requests[n] += self.space.slabs.start_sum(
                        self._overlaps[n, :count], "projectors"
                    )

    def _take_turns(self, job: SweepJob, until: int) -> None:
        while True:
            self.space.kernels.call("take_turns", ctypes.addressof(job), until)
            if job.turns_taken == until:
                return
            self.space.slabs.poll()  # the late neighbour may be waiting for a message of mine
