"""H = −∇²/2 + V(r) + Σ_p |β_p⟩ strength_p ⟨β_p| acting on blocks of real functions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..aliases import Array
from ..kernels.library import Kernels, constants
from ..parallel.communicator import traffic, wait
from ..parallel.ghosts import GHOSTS, ParcelPost
from ..timing import stopwatch
from .orbitals import OrbitalSpace
from .projectors import Projectors, Site, spans_two_slabs_at_most

ZERO = -1
_CAUSES = ("stencil", "projectors", "phase and density", "ghost exchange")  # as in c/sweeps.h
_CAUSES_FOR_ROWS = ("stencil", "projectors", "trading orbitals", "ghost exchange")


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
    ground: Array | None = None  # Blocks and density are then the changes from these orbitals.
    lags: Array | None = None  # the angle by which each of those changes is turned besides
    adds_to_density: bool = False


def blocks_used(recipe: Sequence[Sweep]) -> int:
    return 1 + max(sweep.target for sweep in recipe)


@lru_cache(maxsize=256)
def _in_c(kernels: Kernels, recipe: tuple[Sweep, ...]) -> Any:
    return kernels.new("sweep", *recipe)


def _describe(post: ParcelPost) -> dict[str, Any]:
    def by_turn(parcels: dict[int, Array]) -> list[list[Array | None]]:
        return [[parcels[s][turn] if s in parcels else None for s in (0, 1)] for turn in (0, 1)]

    sides = {"to_send": by_turn(post.to_send), "received": by_turn(post.received)}
    return {"sent": post.sent, "arrived": [post.arrived.get(side) for side in (0, 1)], **sides}


class Operator:
    """Slabs that need messages take two batches in turns: one is swept while the other's travel.

    On a folded box, `mirrors` has the planes of c/folding.h, and each point has its share in a sum.
    """

    def __init__(
        self,
        space: OrbitalSpace,
        sites: Sequence[Site] = (),
        mirrors: Sequence[dict[str, Any]] = (),
        shares: Array | None = None,
        scratch_blocks: int = 0,
    ) -> None:
        self.space, self.projectors = space, Projectors(space, sites, shares)
        self._mirrors, self.shares = list(mirrors), shares
        self._potential, self._zero = space.zeros(), space.zeros()
        self._outside = np.ones(space.padded_shape, bool)
        space.interior(self._outside)[...] = ~space.inside
        self._potential[self._outside] = np.nan  # as c/stencil.h wants it
        radius, total = max((site.radius for site in sites), default=0.0), self.projectors.total
        self._sums_overlaps = not spans_two_slabs_at_most(radius, space.grid.box, space.slabs.size)
        self._parcel_length = GHOSTS * int(np.prod(space.padded_shape[1:]))
        self._parcel_length += 0 if self._sums_overlaps else total
        capacity = space.batch * self._parcel_length
        self._posts = (
            [ParcelPost(space.slabs, capacity, space.dtype)] if space.slabs.size > 1 else []
        )
        self._uses_mpi = self._sums_overlaps or not all(post.is_all_shared for post in self._posts)
        if self._uses_mpi:
            self._posts.append(ParcelPost(space.slabs, capacity, space.dtype))

        self._overlaps = np.zeros((max(1, len(self._posts)), space.batch, total), space.dtype)
        self.at_once = space.batch * len(self._overlaps)  # orbitals that make a full call
        self._amounts, self.projector_count = np.zeros(total, space.dtype), total
        self._make_batches(scratch_blocks)

    def _make_batches(self, scratch_blocks: int) -> None:
        self._scratch_blocks = scratch_blocks
        scratch = self.space.zeros(len(self._overlaps), scratch_blocks * self.space.batch)
        posts = [*map(_describe, self._posts)] or [{}]
        parts = zip(scratch, self._overlaps, posts, strict=True)
        batches = ({"scratch": s, "overlaps": o, "post": p} for s, o, p in parts)
        self._batches = self.space.kernels.new("batch", *batches)

    def twin(self) -> "Operator":
        """One with a potential of its own, which shares all else."""
        other = copy(self)
        other._potential = self.space.zeros()
        other._potential[self._outside] = np.nan
        return other

    def with_sites(self, sites: Sequence[Site], mirrors: Sequence[dict[str, Any]]) -> "Operator":
        """One for another parity, with no more projectors than this one has. It shares all else."""
        other = copy(self)
        other.projectors = Projectors(self.space, sites, self.shares, total=self.projectors.total)
        other._mirrors = list(mirrors)
        return other

    def of_parity(self, other: "Operator") -> "Operator":
        """One that shares this one's potential, and all else with the other."""
        joined = copy(other)
        joined._potential = self._potential
        return joined

    def set_potential_at(self, offsets: Array, values: Array) -> None:
        self._potential.reshape(-1)[offsets] = values

    def set_potential(self, field: Array) -> None:
        self.space.spread(field, self._potential)
        if not self.space.grid.box.is_full:
            np.copyto(self._potential, np.nan, where=self._outside)

    def set_padded_potential(self, padded: Array) -> None:
        np.copyto(self._potential, padded, where=~self._outside)

    def apply(self, source: Array, target: Array, shifts: Array | None = None) -> None:
        """target = (H − shifts) source"""
        shifts = np.zeros(len(source)) if shifts is None else shifts
        self.run([Sweep(0, 1, ZERO, 1)], [source, target], shifts)

    @contextmanager
    def job(
        self,
        recipe: Sequence[Sweep],
        blocks: Sequence[Array],
        shifts: Array,
        around: PhaseAndDensity | None = None,
        rows: Any = None,
    ) -> Iterator[Any]:
        """The `sweep_job` of c/sweeps.h, whose time is booked afterwards."""
        used, new = max(blocks_used(recipe), len(blocks)), self.space.kernels.new
        assert used <= constants(__package__)["MAX_BLOCKS"]
        assert all(block.shape == (len(shifts), *self.space.padded_shape) for block in blocks)
        if used - len(blocks) > self._scratch_blocks:
            self._make_batches(used - len(blocks))
        job = new(
            "sweep_job",
            box=self.space.slab,
            projectors=self.projectors.tables,
            potential=self._potential,
            zero=self._zero,
            shifts=shifts.astype(self.space.dtype),
            recipe=_in_c(self.space.kernels, tuple(recipe)),
            batches=self._batches,
            sweeps=len(recipe),
            orbitals=len(shifts),
            parcel_length=self._parcel_length,
            blocks=list(blocks),
            amounts=self._amounts,
            mirrors=self._mirrors,
            rows=rows,
            **(vars(around) if around else {}),
        )
        yield job
        causes = _CAUSES if rows is None else _CAUSES_FOR_ROWS
        stopwatch.rebook(dict(zip(causes, job.watch.seconds, strict=True)))

    def run(
        self,
        recipe: Sequence[Sweep],
        blocks: Sequence[Array],
        shifts: Array,
        around: PhaseAndDensity | None = None,
        rows: Any = None,
    ) -> None:
        """Take each function through all sweeps before the next."""
        waiting, at_once = list(self.space.batches(len(shifts))), len(self._overlaps)
        with (
            stopwatch("waiting for slabs" if self._posts else "stencil"),
            self.job(recipe, blocks, shifts, around, rows) as job,
        ):
            for first in range(0, len(waiting), at_once):
                self._run_batches(job, waiting[first : first + at_once])
        parcels = len(recipe) * len(self._posts[0].to_send) if self._posts else 0
        size = self.space.dtype.itemsize * self._parcel_length * len(shifts)
        traffic.add("ghost planes", parcels * len(waiting), parcels * size)

    def run_on_rows(self, recipe: Sequence[Sweep], rows: Any, shifts: Array) -> None:
        """All blocks are scratch, and the `row_set` of c/rows.h fills and empties them."""
        self.run(recipe, [], shifts, rows=rows)

    def _run_batches(self, job: Any, members: list[slice]) -> None:
        for n, orbitals in enumerate(members):
            batch = self._batches[n]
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

    def _take_turns(self, job: Any, until: int) -> None:
        while True:
            self.space.kernels.call("take_turns", job, until)
            if job.turns_taken == until:
                return
            self.space.slabs.poll()  # the late neighbour may be waiting for a message of mine
