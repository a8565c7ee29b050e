"""Roughly what a time step, or an iteration of a solver, costs under a layout."""

import math
from dataclasses import dataclass

from ..grid.folded.rayleigh_ritz import ranks_for
from ..grid.partners import heaviest_load
from ..parallel.ghosts import GHOSTS
from ..parallel.layout import Layout
from .memory import memory_of_a_rank
from .transfers import of_busiest_rank
from .workload import Workload

_SOLVE_PRODUCTS = 20  # of a dense eigenproblem, in cubes of its size, at the speed of products


@dataclass(frozen=True)
class Speeds:
    """Seconds for each unit of work. Only their ratios matter in the choice of a layout."""

    sweep: float = 1.4e-9  # per point of a real function
    projector: float = 0.6e-9  # per point that one covers
    phase_and_density: float = 2e-9  # per point of an orbital
    single: float = 0.5  # these three in single precision, over their times in double
    folding: float = 1.5e-9  # per point of a slab, for angle and density in single precision
    fields: float = 35e-9  # per point: Poisson, exchange-correlation, observables
    gradient: float = 25e-9  # per point, more for a GGA
    product: float = 0.06e-9  # a multiplication and addition of matrices
    trade: float = 0.6e-9  # per point of a row that goes to another group, or comes back
    call: float = 2e-6  # per sweep over a batch
    message: float = 2e-6
    byte: float = 0.2e-9  # a network of 5 GB/s per rank
    message_within_node: float = 0.5e-6
    byte_within_node: float = 0.13e-9  # ghost planes take 7% of C60's step on two slabs


def _of_a_solver(work: Workload, layout: Layout, speeds: Speeds) -> dict[str, float]:
    """Return those of an iteration of the ground state or of linear response."""
    ranks, slabs, blocks = layout.ranks_per_ensemble, work.folded_slabs(layout), work.blocks
    groups, planes, points = ranks // slabs, work.folded.shape[0], work.folded_points
    rows = work.driven * sum(-(-count // groups) for count in work.channels)
    is_local = ranks <= work.ranks_per_node
    message = speeds.message_within_node if is_local else speeds.message
    byte = speeds.byte_within_node if is_local else speeds.byte
    swept = work.swept_points * speeds.sweep + work.projector_points * speeds.projector
    sweep = speeds.single * swept / blocks * -(-planes // slabs) / planes
    if slabs > 1:  # Slabs of a domain have unequal work, and wait for each other in every sweep.
        sweep = (
            1.3 * sweep + speeds.call + 2 * GHOSTS * points / planes * 4 * speeds.byte_within_node
        )
    trades = 4 * rows * points / slabs * (speeds.trade + (1 - 1 / groups) * 4 * byte)
    sizes = [count / blocks for count in work.channels]
    squares = blocks * sum(size**2 for size in sizes)
    per_point = work.spins * (speeds.fields + work.uses_gradient * speeds.gradient)
    parts = {
        "orbitals": rows * work.sweeps * sweep,
        "trading": trades + 2 * (groups - 1) * message * (1 + rows / 8),
        "products": work.driven * squares * points / ranks * speeds.product,
        "fields": -(-work.box.shape[0] // ranks) * work.box.points / work.box.shape[0] * per_point,
        "sums": (ranks > 1)
        * (16 * squares * byte + (20 + 4 * blocks) * ranks.bit_length() * message),
    }
    if not work.responds:
        sharing = min(blocks, ranks) * ranks_for(int(max(sizes)), blocks, ranks) ** 0.5
        parts["matrices"] = _SOLVE_PRODUCTS * squares * max(sizes) * speeds.product / sharing
    return parts


def seconds(work: Workload, layout: Layout, speeds: Speeds) -> dict[str, float]:
    """Return the slowest rank's, by cause."""
    if work.mixes_orbitals:
        return _of_a_solver(work, layout, speeds)
    (nx, ny, nz), planes, groups = work.box.shape, work.planes(layout), layout.orbital_groups
    load, points = sum(heaviest_load(count, layout) for count in work.channels), planes * ny * nz
    sweep = work.swept_points * planes / nx * speeds.sweep + work.covered(layout) * speeds.projector
    if work.is_single:  # No partner helps.
        load = work.orbitals_of(0, layout) * speeds.single * work.swept_share(layout)
    per_point = work.spins * (speeds.fields + work.uses_gradient * speeds.gradient)
    in_orbitals = load * (work.sweeps * sweep + points * speeds.phase_and_density)
    parts = {
        "orbitals": in_orbitals + work.calls(0, layout) * speeds.call,
        "fields": -(-planes // groups) * ny * nz * per_point,
    }
    if work.is_single:
        parts["folding"] = work.spins * points * speeds.folding
    for transfer in of_busiest_rank(work, layout):
        wait, byte = speeds.message, speeds.byte
        if transfer.is_within_node:
            wait, byte = speeds.message_within_node, speeds.byte_within_node
        waits, size = (
            b if a is None else a
            for a, b in ((transfer.waits, transfer.messages), (transfer.read, transfer.size))
        )
        parts[transfer.purpose] = parts.get(transfer.purpose, 0) + float(waits * wait + size * byte)
    return parts


def possible_layouts(work: Workload, ranks: int) -> list[Layout]:
    """Groups without an orbital are allowed, so that there is a layout for any rank count."""
    small = [n for n in range(1, math.isqrt(ranks) + 1) if ranks % n == 0]
    divisors = sorted({*small, *(ranks // n for n in small)})
    return [
        Layout(slabs, ranks // (slabs * ensembles), ensembles)
        for ensembles in divisors
        for slabs in divisors
        if slabs <= work.max_slabs and ranks % (slabs * ensembles) == 0
    ]


def total_seconds(work: Workload, layout: Layout, jobs: int) -> float:
    return -(-max(jobs, 1) // layout.ensembles) * sum(seconds(work, layout, Speeds()).values())


def efficiency(work: Workload, layout: Layout, jobs: int = 1) -> float:
    return total_seconds(work, Layout(), jobs) / layout.ranks / total_seconds(work, layout, jobs)


def fastest_layout(work: Workload, layouts: list[Layout], jobs: int, memory: float) -> Layout:
    """Return the fastest that fits in `memory` bytes per rank; if none fits, the smallest."""
    needs = {layout: memory_of_a_rank(work, layout) for layout in layouts}
    if fitting := [layout for layout in layouts if needs[layout] <= memory]:
        return min(fitting, key=lambda layout: total_seconds(work, layout, jobs))
    return min(needs, key=needs.__getitem__)
