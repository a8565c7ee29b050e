"""The memory that a layout needs, in the stage that needs most."""

from ..grid.orbitals import batch_size
from ..parallel.ghosts import GHOSTS
from ..parallel.layout import Layout
from .workload import Workload

_PROGRAM = 115e6  # Python and its libraries
_ON_THE_ROOT = 25e6  # ASE, matplotlib and the radial atoms


def memory_of_a_rank(work: Workload, layout: Layout) -> float:
    """Return the mean over the fullest node, in bytes. What a node shares counts once."""
    (_, ny, nz), planes, groups = work.box.shape, work.planes(layout), layout.orbital_groups
    sharing, batch = min(work.ranks_per_node, layout.ranks), batch_size(work.box, layout.slabs)
    function, field = (planes + 2 * GHOSTS) * work.plane_bytes, 8.0 * planes / groups * ny * nz
    fields, orbitals = work.spins * field, work.orbitals_of(0, layout) * function
    parcels = 8 * batch * GHOSTS * work.plane_bytes * (layout.slabs > 1)
    always = 4 * work.spins * function + 10 * field + 8 * work.uses_gradient * fields + parcels
    always += 20 * work.covered(layout)

    # Moving atoms have an eigensolver in each ensemble; otherwise all ensembles share one.
    shares = groups * (1 if work.moves_atoms else layout.ensembles)
    count = work.subspace / len(work.channels)
    matrices = 8 * count**2 * 10
    blocks = 0.2
    eigensolver = (blocks * -(-work.subspace // shares) + 3 * batch + 2) * function + matrices
    eigensolver += 28 * fields * groups / shares + orbitals * groups / shares

    pairs = 8.0 * sum(count**2 for count in work.channels)  # which every rank holds
    if work.responds:
        changes = 2.6 * orbitals / 1.5**work.mirrors  # several orbitals share a function
        later = 0.9 * orbitals + changes + (3 + batch) * function + 10 * pairs
        later += 20 * field + (3 + 12 * work.uses_gradient) * work.spins * fields
    else:
        copies = 2 + 2.5 * work.swept_share(layout) if work.is_single else 3 + work.absorbs
        later = copies * orbitals + (4 * batch + 3 * work.spins) * function
        later = (later + 16 * fields + 6 * pairs * work.absorbs) * (not work.mixes_orbitals)
    peak = eigensolver + later if work.moves_atoms else max(eigensolver, later)
    if work.solves_at_rest:  # before the atoms move, and beside the ground state
        peak = max(eigensolver, later + orbitals)
    on_root = _ON_THE_ROOT + 8.0 * (4 * work.snapshots + 2) * work.box.points
    return _PROGRAM + always + peak + on_root / sharing
