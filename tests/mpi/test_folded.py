"""Functions on the folded box against the same on the whole box, in every layout."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import eigh
from support import relative_error, serial_grid

from parallel_tdks.atoms.built_in import kinds_of
from parallel_tdks.atoms.sampling import projector_site
from parallel_tdks.grid.box import Box
from parallel_tdks.grid.folded import rayleigh_ritz
from parallel_tdks.grid.folded.eigenproblem import Tournament
from parallel_tdks.grid.folded.operator import FoldedOperator, Sweeper
from parallel_tdks.grid.folded.orbitals import Orbitals
from parallel_tdks.grid.folded.points import FoldedGrid
from parallel_tdks.grid.grid import Grid
from parallel_tdks.grid.operator import Operator
from parallel_tdks.grid.orbitals import OrbitalSpace
from parallel_tdks.parallel.communicator import Communicator, share
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.parallel.world import world

pytestmark = pytest.mark.mpi

RANKS = world().size
LAYOUTS = [Layout(slabs, RANKS // slabs) for slabs in range(1, 5) if RANKS % slabs == 0]
BOXES = [Box((20, 21, 22), 0.5), Box((23, 20, 37), 0.5, spheres=np.array([[0, 0, 0, 5.6]]))]
SIGNS = 1 - 2 * np.indices((2, 2, 2)).reshape(3, -1).T
# Atoms lie on all planes, on one, and so near one that they reach across it.
PLACES = np.unique(
    np.vstack([SIGNS * at for at in ([0, 0, 0], [2, 0, 2], [0.6, 2.1, 1.4])]), axis=0
)


def functions_of(box, mirrors, count):
    rng = np.random.default_rng(mirrors)
    parities, fields = rng.integers(8, size=count) & mirrors, rng.normal(size=(count, *box.shape))
    for axis in np.flatnonzero(mirrors & np.array([1, 2, 4])):
        fields += (1 - 2 * (parities >> axis & 1))[:, None, None, None] * np.flip(fields, 1 + axis)
    return fields * box.inside(), parities


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("box", BOXES, ids=["box", "sphere"])
@pytest.mark.parametrize(("mirrors", "dtype"), [(0, "f"), (1, "d"), (6, "f"), (7, "f"), (7, "d")])
def test_h_and_products_are_those_of_the_whole_box(layout, box, mirrors, dtype):
    copper, whole = kinds_of("Cu")[0].generate("pz"), serial_grid(box)
    sites, (fields, parities) = (
        [projector_site(copper, at) for at in PLACES],
        functions_of(box, mirrors, 11),
    )
    potential, space = np.cos(whole.distance_from(np.zeros(3))), OrbitalSpace(whole)
    (operator := Operator(space, sites)).set_potential(potential)
    operator.apply(
        space.padded(fields), exact := space.zeros(len(fields)), shifts := np.arange(11.0)
    )

    grid = Grid(box, Team(world(), layout))
    folded, mine = FoldedGrid(grid, mirrors), grid.planes
    orbitals = Orbitals.of_fields(folded, fields[:, mine], parities, np.dtype(dtype))
    applied = FoldedOperator(Sweeper(folded, sites, np.dtype(dtype)), potential[mine]).apply(
        orbitals, shifts
    )
    assert relative_error([*applied.fields()], space.interior(exact)[:, mine]) < 3e-6

    flat, rng = fields.reshape(11, -1), np.random.default_rng(0)
    uneven, matrix = rng.normal(size=box.shape), rng.normal(size=(11, 11))
    expected = flat * uneven.ravel() @ flat.T * grid.cell_volume
    assert relative_error(orbitals.elements(uneven[mine], orbitals), expected) < 1e-5
    product = np.einsum("m...,mn,n...->...", fields, matrix, fields, optimize=True)
    assert relative_error(orbitals.products(matrix, orbitals), product[mine]) < 1e-5
    fewer = orbitals.on(FoldedGrid(grid, mirrors & 2))
    assert relative_error(fewer.overlaps(fewer), flat @ flat.T * grid.cell_volume) < 1e-5
    near = whole.distance_from(place := np.array([0.4, -1, 0.2])) < 2
    sums = world().sum(orbitals.near(place, 2)[1].sum(axis=1))
    assert relative_error(sums, fields[:, near].sum(axis=1)) < 1e-5


@pytest.mark.parametrize("players", sorted({1, max(RANKS - 1, 1), RANKS}))
def test_a_shared_eigenproblem_against_lapack(players):
    """Its levels come in threes, as those of a cluster do."""
    rng, count = np.random.default_rng(0), 63
    basis = np.eye(count) + 0.3 * rng.normal(size=(count, count))
    matrix, overlap = basis.T * np.repeat(rng.normal(size=21), 3) @ basis, basis.T @ basis
    tournament = Tournament(world(), share(count, 2 * players))
    columns = tournament.columns_of(world().rank)
    levels, vectors = tournament.solve(matrix[:, columns], overlap[:, columns])
    assert levels == pytest.approx(eigh(matrix, overlap)[0][columns], abs=1e-9)
    whole = np.zeros((count, count))
    whole[:, columns] = vectors
    assert world().sum(whole).T @ overlap @ whole == pytest.approx(np.eye(count), abs=1e-9)


def peak_of_subspace_algebra(ranks, count):
    """Return the most bytes beyond the orbitals, in a diagonalisation and in a projection."""
    folded = FoldedGrid(Grid(Box((12, 12, 12), 1.0), Team(ranks, Layout(1, ranks.size))), 0)
    functions = Orbitals.zeros(folded, np.zeros(count, int), np.float32)
    values = np.random.default_rng(0).normal(size=(count, folded.total))
    functions.rows[:, : folded.count] = values[:, folded.first :][:, : folded.count]
    operator = FoldedOperator(Sweeper(folded, [], np.float32), folded.whole.zeros())
    other, peaks = functions.holding(functions.rows.copy()), []
    for work in (
        lambda: rayleigh_ritz.diagonalise(functions, operator),
        lambda: functions.remove_from(other),
    ):
        tracemalloc.start()
        work()
        peaks.append(ranks.max(tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    assert np.abs(other.rows).max() < 1e-3
    return peaks


@pytest.mark.mpi(min_size=2)
def test_each_rank_holds_its_share_of_the_matrices(monkeypatch):
    monkeypatch.setattr(rayleigh_ritz, "LEAST_COLUMNS", 50)
    monkeypatch.setattr("parallel_tdks.grid.folded.orbitals.PANEL", 40)
    alone = world().on_root(lambda: peak_of_subspace_algebra(Communicator(), 400))
    solving, projecting = peak_of_subspace_algebra(world(), 400)
    assert solving < 1.7 * alone[0] / RANKS
    assert projecting - 36 * 64 * 400 < 8 * 400**2 / 2  # besides the kernel's room for a stretch
