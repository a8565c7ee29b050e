"""The memory that a layout needs, in the stage that needs most."""

import numpy as np

from ..grid.folded.orbitals import PANEL
from ..grid.folded.rayleigh_ritz import ranks_for
from ..grid.orbitals import batch_size, padded_shape
from ..parallel.ghosts import GHOSTS
from ..parallel.layout import Layout
from .workload import Workload

_PROGRAM = 115e6  # Python and its libraries
_IN_TRANSIT = 12e6
_SKETCHES = 40e6  # of a few hundred iterations
_ON_THE_ROOT = 60e6  # ASE, matplotlib and the radial atoms


def _of_sweeps(work: Workload, layout: Layout) -> float:
    """Return the bytes of H in single precision: scratch, tables and the rows in transit."""
    planes = -(-work.folded.shape[0] // (slabs := work.folded_slabs(layout)))
    function = 4.0 * np.prod(padded_shape(work.folded, planes, 16)) * 1.2
    return float(10 * function + 12 * work.projector_points / slabs + _IN_TRANSIT)


def _of_eigensolver(work: Workload, ranks: int) -> float:
    """At its end the occupied orbitals are copied out of the subspace."""
    number, count = 4 if work.is_rough else 8, work.subspace / len(work.channels) / work.blocks
    rows = number * (work.subspace + max(work.orbitals, count)) * work.folded_points / ranks
    sharing = ranks_for(int(count), work.blocks, ranks)
    matrices = 8 * count**2 / sharing * (8 + 2 * -(-work.blocks // ranks))
    return float(rows * (1 if work.is_rough else 1.25) + matrices)


def _in_real_time(work: Workload, layout: Layout) -> float:
    planes, batch = work.planes(layout), batch_size(work.box, layout.slabs)
    function = (planes + 2 * GHOSTS) * work.plane_bytes
    orbitals = work.orbitals_of(0, layout) * function
    parcels = 8 * batch * GHOSTS * work.plane_bytes * (layout.slabs > 1)
    copies = 1 + 2.5 * work.swept_share(layout) if work.is_single else 2 + work.absorbs
    ground = 8.0 * work.orbitals * work.folded_points / layout.ranks_per_ensemble
    ground *= 1 if work.is_single or work.blocks == 1 else 1 + 2 * work.blocks  # unfolded once more
    panels = 48.0 * work.absorbs * sum(n * min(n, PANEL) for n in work.channels)
    scratch = (4 * batch + 7 * work.spins) * function + parcels + 20 * work.covered(layout)
    return copies * orbitals + ground + panels + scratch


def memory_of_a_rank(work: Workload, layout: Layout) -> float:
    """Return the mean over the fullest node, in bytes. What a node shares counts once."""
    (_, ny, nz), ranks = work.box.shape, layout.ranks_per_ensemble
    field = 8.0 * work.planes(layout) / layout.orbital_groups * ny * nz
    fields, sharing = work.spins * field, min(work.ranks_per_node, layout.ranks)
    always = 12 * field + 8 * work.uses_gradient * fields + _of_sweeps(work, layout)
    # Moving atoms have an eigensolver in each ensemble; otherwise all ensembles share one.
    solving = ranks if work.moves_atoms else layout.ranks
    eigensolver = _of_eigensolver(work, solving) + 38 * fields * ranks / solving
    eigensolver += 0 if work.is_rough else 1.5 * _of_sweeps(work, layout)
    orbitals = 4.0 * work.orbitals * work.folded_points / ranks
    later = 0.0 if work.mixes_orbitals else _in_real_time(work, layout) + 16 * fields
    if work.responds:
        later = (1 + 3 * work.driven) * orbitals
        later += 24 * field + (3 + 12 * work.uses_gradient) * work.spins * fields
    peak = eigensolver + later if work.moves_atoms else max(eigensolver, later)
    if work.solves_at_rest:  # before the atoms move, and beside the ground state
        peak = max(eigensolver, later + 2 * orbitals)
    on_root = _ON_THE_ROOT + 8.0 * (4 * work.snapshots + 2) * work.box.points
    on_root += _SKETCHES * work.responds
    return _PROGRAM + always + peak + on_root / sharing
