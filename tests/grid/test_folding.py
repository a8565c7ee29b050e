import numpy as np
import pytest
from support import relative_error, serial_grid

from parallel_tdks.atoms.built_in import kinds_of
from parallel_tdks.atoms.sampling import interpolate, projector_site, real_harmonics
from parallel_tdks.grid.box import Box
from parallel_tdks.grid.folded.algebra import kernels_for
from parallel_tdks.grid.folded.fold import Fold, FoldedSites
from parallel_tdks.grid.operator import Operator
from parallel_tdks.grid.orbitals import OrbitalSpace
from parallel_tdks.grid.projectors import Projectors


@pytest.fixture(scope="module")
def copper():
    return kinds_of("Cu")[0].generate("pz")


def test_the_kernel_samples_projectors_as_numpy_does(copper):
    offsets = np.vstack([np.random.default_rng(0).normal(size=(300, 3)), [0, 0, 0]])
    r = np.linalg.norm(offsets, axis=1).clip(1e-6)
    twin = [interpolate(p.r_beta, r) / r * real_harmonics(p.l, offsets) for p in copper.projectors]
    assert (
        relative_error(projector_site(copper, np.zeros(3)).evaluate(offsets), np.vstack(twin))
        < 1e-12
    )


@pytest.mark.parametrize("mirrors", [1, 2, 4, 7])
@pytest.mark.parametrize(("shape", "radius"), [((20, 21, 22), None), ((21, 20, 23), 5.2)])
def test_h_on_one_side_of_the_mirrors_is_h_on_the_whole_box(copper, mirrors, shape, radius):
    """Atoms lie on all planes, on one, and so near one that they reach across it."""
    grid = serial_grid(Box(shape, 0.5, np.zeros(3), radius and np.array([[0, 0, 0, radius]])))
    signs = 1 - 2 * np.indices((2, 2, 2)).reshape(3, -1).T
    places = np.unique(
        np.vstack([signs * at for at in ([0, 0, 0], [2, 0, 2], [0.6, 2.1, 1.4])]), axis=0
    )
    sites, space, fold = (
        [projector_site(copper, at) for at in places],
        OrbitalSpace(grid),
        Fold(grid, mirrors, kernels_for(np.float32)),
    )
    potential = np.cos(grid.distance_from(np.zeros(3)))
    (whole := Operator(space, sites)).set_potential(potential)
    for parity in {mirrors, mirrors & 5, 0}:
        values = np.random.default_rng(parity).normal(size=(1, *shape)) * space.inside
        for axis in fold.axes:
            values = values + (-1) ** (parity >> axis & 1) * np.flip(values, 1 + axis)
        whole.apply(space.padded(values), exact := space.zeros(1))
        folded = fold.operator(parity, FoldedSites(fold, parity, sites)(sites))
        folded.set_padded_potential(fold.fold(potential))
        folded.apply(block := fold.fold(values), applied := fold.space.zeros(1))
        fold.unfold(fold.kept(applied[0]), parity, found := np.empty(shape))
        assert relative_error(found, space.interior(exact[0])) < 3e-6
        assert np.sum(fold.weights * block**2) == pytest.approx(np.sum(values**2), rel=1e-5)


def test_projectors_that_follow_an_atom_equal_new_ones(copper):
    from dataclasses import replace

    space = OrbitalSpace(serial_grid(Box((16, 16, 16), 0.5)))
    first, second = (projector_site(copper, np.array(at)) for at in ([0, 0, 0.0], [0.1, 0, -0.05]))
    moving, fresh = Operator(space, [first]), Operator(space, [second])
    moving.projectors = Projectors(space, [replace(first, radius=first.radius + 0.2)], moves=True)
    moving.projectors.fill(moving.projectors.sample([second]))
    source, found = (
        space.padded(np.random.default_rng(0).normal(size=(1, 16, 16, 16))),
        space.zeros(2, 1),
    )
    for operator, target in zip((moving, fresh), found, strict=True):
        operator.apply(source, target)
    assert relative_error(*found) < 1e-7
