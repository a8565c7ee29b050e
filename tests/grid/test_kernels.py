"""Every C kernel beside its NumPy twin, in every variant that this machine can run."""

import shlex
import subprocess
import sysconfig

import numpy as np
import pytest
from scipy.ndimage import correlate1d
from support import ROOT, relative_error, serial_grid

from parallel_tdks.grid.box import Box
from parallel_tdks.grid.kernels import LANES, Kernels, supported_variants
from parallel_tdks.grid.operator import Operator
from parallel_tdks.grid.orbitals import OrbitalSpace
from parallel_tdks.grid.projectors import Site

NINE_POINT = np.array([-9, 128, -1008, 8064, -14350, 8064, -1008, 128, -9]) / 5040
BOXES = [
    Box((11, 9, 13), 0.5),
    Box((8, 10, 44), 0.4, np.array([1.0, 2, 3])),
    Box((14, 15, 27), 0.5, spheres=np.array([[0, 0, -3.0, 2.6], [1, 0.4, 3, 2.9]])),
    Box((8, 50, 301), 0.3),
]


@pytest.fixture(scope="module", params=[*supported_variants(), "eight lanes"])
def kernels(request, tmp_path_factory):
    if request.param in LANES:
        return Kernels(request.param, LANES[request.param])
    # The AVX-512 variant's source, lowered by the compiler to what this processor has.
    library = tmp_path_factory.mktemp("kernels") / "wide.so"
    flags = [
        "-O0",
        "-w",
        "-Wno-psabi",
        "-shared",
        "-fPIC",
        "-DLANES=8",
        "-DTARGET=",
        "-DVARIANT=wide",
    ]
    source = ROOT / "parallel_tdks/grid/c/kernels.h"
    compiler = shlex.split(sysconfig.get_config_var("CC"))
    subprocess.run([*compiler, *flags, "-x", "c", source, "-o", library, "-lm"], check=True)
    return Kernels("wide", 8, str(library))


@pytest.fixture(params=BOXES, ids=["small", "long rows", "domain", "very long rows"])
def space(request, kernels):
    return OrbitalSpace(serial_grid(request.param), kernels)


def random_block(space, count, seed):
    block = space.zeros(count)
    values = np.random.default_rng(seed).normal(size=(count, *space.shape)) * space.inside
    space.interior(block)[...] = values
    return block, values


def test_hamiltonian(space):
    grid = space.grid
    strengths, position = (
        np.array([1.5, -2, 0.3, 4, -1, 2]),
        grid.box.centre + np.array([0.3, -1, 2]),
    )

    def shapes(offsets):
        return np.cos(np.outer(np.arange(1, 7), offsets @ [1, 0.5, -0.3]))

    sites = [Site(position, 1.7, strengths, shapes), Site(position + 99, 1.7, strengths, shapes)]
    operator, potential = Operator(space, sites), np.random.default_rng(0).normal(size=grid.shape)
    operator.set_potential(potential)
    (source, functions), (base, base_values) = random_block(space, 2, 1), random_block(space, 2, 2)
    shifts = np.array([0.3, -0.7])
    operator.apply(source, base, shifts, scale=0.25, base=base, keep=-1.5)

    laplacian = sum(correlate1d(functions, NINE_POINT, axis, mode="constant") for axis in (1, 2, 3))
    applied = (
        -laplacian / (2 * grid.box.spacing**2)
        + (potential - shifts[:, None, None, None]) * functions
    )
    offsets = np.stack(np.broadcast_arrays(*grid.offsets_from(position)), axis=-1).reshape(-1, 3)
    betas = shapes(offsets) * (np.linalg.norm(offsets, axis=1) < 1.7)
    betas = betas.astype(np.float32)
    overlaps = functions.reshape(2, -1) @ betas.T * grid.cell_volume
    applied += (overlaps * strengths @ betas).reshape(functions.shape)
    expected = space.zeros(2)  # the padding must stay zero
    space.interior(expected)[...] = (-1.5 * base_values + 0.25 * applied) * space.inside
    assert relative_error(base, expected) < 1e-13


def test_phase_and_density(space):
    (real, re), (imaginary, im) = random_block(space, 3, 1), random_block(space, 3, 2)
    angle, damping = np.random.default_rng(3).uniform(-0.1, 0.1, (2, *space.shape))
    space.rotate_phase(
        real,
        imaginary,
        space.spread(angle, space.zeros()),
        space.spread(1 + damping, space.zeros()),
    )
    expected = (re + 1j * im) * np.exp(-1j * angle) * (1 + damping)
    assert relative_error(space.interior(real + 1j * imaginary), expected) < 1e-10

    density, occupations = space.zeros(), np.array([2, 1.5, 0.1])
    space.add_density(density, occupations, real, imaginary)
    assert (
        relative_error(space.collect(density), np.tensordot(occupations, abs(expected) ** 2, 1))
        < 1e-13
    )


def lda_energy(n, wang):
    rs = (3 / (4 * np.pi * n)) ** (1 / 3)
    if wang:
        series = 7.5957 * rs**0.5 + 3.5876 * rs + 1.6382 * rs**1.5 + 0.49294 * rs**2
        correlation = -0.062182 * (1 + 0.2137 * rs) * np.log1p(1 / (0.062182 * series))
    else:
        dense = 0.0311 * np.log(rs) - 0.048 + 0.002 * rs * np.log(rs) - 0.0116 * rs
        correlation = np.where(rs < 1, dense, -0.1423 / (1 + 1.0529 * rs**0.5 + 0.3334 * rs))
    return correlation - 0.75 * (3 * n / np.pi) ** (1 / 3)


@pytest.mark.parametrize("wang", [False, True])
def test_lda(kernels, wang):
    n = np.append(np.logspace(-40, 7, 1001), [0, -1e-9])
    potential, energy = np.empty((2, len(n)))
    kernels.call("lda", len(n), n, wang, potential, energy)
    n, up, down = n[:-2], n[:-2] * (1 + 1e-5), n[:-2] * (1 - 1e-5)
    assert energy[:-2] == pytest.approx(lda_energy(n, wang), rel=1e-11, abs=0)
    slope = (up * lda_energy(up, wang) - down * lda_energy(down, wang)) / (up - down)
    assert potential[:-2] == pytest.approx(slope, rel=1e-8, abs=0)
    assert np.abs(potential[-2:]).max() < 1e-15


@pytest.mark.parametrize("shape", [(3, 7, 1), (3, 8, 1), (2, 7, 5), (2, 6, 9)])
def test_fold_and_unfold(kernels, shape):
    whole, half = np.random.default_rng(0).normal(size=shape), (shape[1] + 1) // 2
    even, odd = np.empty((2, shape[0], half, shape[2]))
    kernels.call("fold", *shape, shape[2], whole, even, odd)
    assert np.array_equal(even, (whole + whole[:, ::-1])[:, :half])
    assert np.array_equal(odd, (whole - whole[:, ::-1])[:, :half])
    back = np.empty(shape)
    kernels.call("unfold", *shape, shape[2], back, even, odd)
    assert back == pytest.approx(2 * whole)
