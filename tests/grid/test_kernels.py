"""Every C kernel beside its NumPy twin, in every variant that this machine can run."""

import shlex
import subprocess
import sysconfig

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.ndimage import correlate1d
from support import ROOT, relative_error, serial_team, whole_orbitals

from parallel_tdks.grid import grid as grid_module
from parallel_tdks.grid import poisson
from parallel_tdks.grid.box import Box
from parallel_tdks.grid.grid import Grid
from parallel_tdks.grid.operator import Operator, PhaseAndDensity, Sweep
from parallel_tdks.grid.orbitals import OrbitalSpace
from parallel_tdks.grid.projectors import Site
from parallel_tdks.kernels.library import LANES, Kernels, constants, supported_variants
from parallel_tdks.kohn_sham.hamiltonian import Hamiltonian
from parallel_tdks.kohn_sham.states import GroundState, Levels
from parallel_tdks.kohn_sham.systems import JelliumSphere, Model
from parallel_tdks.kohn_sham.terms import TERMS
from parallel_tdks.light.profiles import Profile
from parallel_tdks.real_time.propagation import SplitOperator
from parallel_tdks.real_time.propagators import PROPAGATORS
from parallel_tdks.real_time.step_fields import StepFields
from parallel_tdks.real_time.steppers import Stepping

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
        return Kernels("parallel_tdks.grid", request.param)
    # The AVX-512 variant's source, lowered by the compiler to what this processor has.
    library = tmp_path_factory.mktemp("kernels") / "wide.so"
    flags = [
        "-O0",
        "-w",
        "-Wno-psabi",
        "-shared",
        "-fPIC",
        "-DVECTOR_BYTES=64",
        "-DTARGET=",
        "-DVARIANT=wide",
    ]
    flags += ["-I", ROOT / "parallel_tdks/kernels/c"]
    source = ROOT / "parallel_tdks/grid/c/kernels.h"
    compiler = shlex.split(sysconfig.get_config_var("CC"))
    subprocess.run([*compiler, *flags, "-x", "c", source, "-o", library, "-lm"], check=True)
    return Kernels("parallel_tdks.grid", "wide", 8, str(library))


@pytest.fixture(params=BOXES, ids=["small", "long rows", "domain", "very long rows"])
def space(request, kernels):
    return OrbitalSpace(Grid(request.param, serial_team(), kernels))


def random_block(space, count, seed):
    values = np.random.default_rng(seed).normal(size=(count, *space.shape)) * space.inside
    return padded(space, values), values


def operator_and_twin(space):
    """H with two overlapping sites and one outside the box, and the same in NumPy."""
    grid, strengths = space.grid, np.array([1.5, -2, 0.3, 4, -1, 2])
    positions = grid.box.centre + np.array([[0.3, -1, 2], [-0.4, -0.3, 1.4], [99, 0, 0]])

    def shapes(offsets):
        return np.cos(np.outer(np.arange(1, 7), offsets @ [1, 0.5, -0.3]))

    operator = Operator(space, [Site(position, 1.7, strengths, shapes) for position in positions])
    potential = np.random.default_rng(0).normal(size=grid.shape)
    operator.set_potential(potential)

    def twin(functions, shifts):
        laplacian = sum(correlate1d(functions, NINE_POINT, a, mode="constant") for a in (1, 2, 3))
        applied = -laplacian / (2 * grid.box.spacing**2)
        applied += (potential - shifts[:, None, None, None]) * functions
        for position in positions:
            offsets = np.stack(np.broadcast_arrays(*grid.offsets_from(position)), -1).reshape(-1, 3)
            betas = (shapes(offsets) * (np.linalg.norm(offsets, axis=1) < 1.7)).astype(np.float32)
            overlaps = functions.reshape(len(shifts), -1) @ betas.T * grid.cell_volume
            applied += (overlaps * strengths @ betas).reshape(functions.shape)
        return applied * space.inside

    return operator, twin


def padded(space, values):
    block = space.zeros(len(values))
    space.interior(block)[...] = values
    return block


def test_hamiltonian(space):
    (operator, twin), shifts = operator_and_twin(space), np.array([0.3, -0.7])
    (source, functions), (target, base) = random_block(space, 2, 1), random_block(space, 2, 2)
    operator.run([Sweep(0, 1, 1, 0.25)], [source, target], shifts)
    # Compared with the padding, which must stay zero.
    assert relative_error(target, padded(space, base + 0.25 * twin(functions, shifts))) < 1e-13
    operator.apply(source, target, shifts)
    assert relative_error(target, padded(space, twin(functions, shifts))) < 1e-13


@pytest.mark.parametrize("method", ["verlet", "taylor"])
def test_a_whole_time_step(space, method):
    (operator, twin), levels, dt = operator_and_twin(space), np.array([0.3, -0.7, 1]), 0.02
    (real, re), (imaginary, im) = random_block(space, 3, 1), random_block(space, 3, 2)
    angle = np.random.default_rng(3).uniform(0, 0.01, space.shape)
    around = PhaseAndDensity(
        space.spread(angle, space.zeros()), np.array([2, 1.5, 0.1]), space.zeros()
    )
    operator.run(PROPAGATORS[method].recipe(dt), [real, imaginary], levels, around)

    psi = (re + 1j * im) * np.exp(-1j * angle)
    if method == "taylor":
        term = psi
        for order in range(1, 5):
            term = -1j * dt / order * twin(term, levels)
            psi = psi + term
    else:
        for _ in range(2):
            psi += dt / 4 * twin(psi.imag, levels)
            psi -= 1j * dt / 2 * twin(psi.real, levels)
            psi += dt / 4 * twin(psi.imag, levels)
    assert (
        relative_error(
            real + 1j * imaginary, padded(space, psi.real) + 1j * padded(space, psi.imag)
        )
        < 1e-13
    )
    density = np.tensordot(around.occupations, abs(psi) ** 2, 1)
    assert relative_error(space.collect(around.density), density) < 1e-13


@pytest.mark.parametrize("count", [1, 7, 170])
def test_subspace_algebra(kernels, count):
    space = OrbitalSpace(Grid(BOXES[2], serial_team(), kernels))
    (left, a), (right, b) = random_block(space, count, 1), random_block(space, count, 2)
    matrix, volume = np.random.default_rng(3).normal(size=(count, count)), space.grid.cell_volume
    expected = volume * np.tensordot(a, b, ([1, 2, 3], [1, 2, 3]))
    for shape in ((count, count), (count, few := 1 + count // 3)):
        (ours,) = space.overlaps(left, [right[: shape[1]]], shape)
        assert relative_error(ours, expected[:, : shape[1]]) < 1e-12
    space.mix(left, matrix[:, :few], add_to=(fewer := space.zeros(few)))
    assert relative_error(space.interior(fewer), np.tensordot(matrix.T[:few], a, 1)) < 1e-12
    own = [space.overlaps(left, [left], (count, count), symmetric) for symmetric in (True, False)]
    assert relative_error(*own) < 1e-12
    space.mix(left, matrix, add_to=right)
    space.mix(left, matrix)
    assert relative_error(left, padded(space, np.tensordot(matrix.T, a, 1))) < 1e-12
    assert relative_error(right - left, padded(space, b)) < 1e-12


@pytest.mark.parametrize("variant", supported_variants())
@pytest.mark.parametrize("box", BOXES)
def test_single_precision(variant, box):
    space = OrbitalSpace(Grid(box, serial_team()), Kernels("parallel_tdks.grid.single", variant))
    (operator, twin), shifts = operator_and_twin(space), np.array([0.3, -0.7])
    (source, functions), target = random_block(space, 2, 1), space.zeros(2)
    operator.apply(source, target, shifts)
    assert relative_error(target, padded(space, twin(functions, shifts))) < 1e-5


@pytest.mark.parametrize("variant", supported_variants())
def test_the_vectors_of_linear_response(variant):
    kernels, length = Kernels("parallel_tdks.grid.single", variant), 48_000
    buckets, count = (constants("parallel_tdks.grid.single")[key] for key in ("BUCKETS", "SIGNS"))
    block = np.random.default_rng(2).normal(size=(6, length)).astype(np.float32)
    psi, r, y, z, w, v = block.astype(float)
    signs = np.resize(np.random.default_rng(0).choice(np.float32([-1, 1]), count), count + 16)

    def sketched(first, last):
        sketches, (density, kept) = (
            np.zeros((2, buckets + 16), "f"),
            np.zeros((2, last - first), "f"),
        )
        tally = kernels.new(
            "tally",
            length=last - first,
            first_point=first,
            signs=signs,
            sketches=[*sketches],
            density=density,
        )
        own = block[:, first:last].copy()
        kernels.call("add_to_tally", tally, 3, 1.5, own[0], own[1], own[2:5], kept)
        sketches[:, :16] += sketches[:, buckets:]
        return sketches[:, :buckets], list(tally.products), density, kept

    sketches, products, density, kept = sketched(0, length)
    assert products == pytest.approx([r @ z, z @ w], abs=0.01)
    assert relative_error([density, kept], [1.5 * psi * z, w]) < 1e-6
    assert np.square(sketches).sum(axis=1) == pytest.approx([(r - y) @ (r - y), z @ z], rel=0.03)
    assert relative_error(sketched(0, 1600)[0] + sketched(1600, length)[0], sketches) < 1e-6
    kernels.call("recur", length, 1, 2, 3, 4, np.float32([1.5]), *block[[5, 0, 4, 1]], block[2])
    assert relative_error(block[2], 2 * (w + 1.5 * v * psi) + 3 * r + 4 * y) < 1e-6


def test_phase_and_density(space):
    (real, re), (imaginary, im) = random_block(space, 3, 1), random_block(space, 3, 2)
    angle = np.random.default_rng(3).uniform(-0.1, 0.1, space.shape)
    space.rotate_phase(real, imaginary, space.spread(angle, space.zeros()))
    expected = (re + 1j * im) * np.exp(-1j * angle)
    assert relative_error(space.interior(real + 1j * imaginary), expected) < 1e-10

    density, occupations = space.zeros(), np.array([2, 1.5, 0.1])
    space.add_density(density, occupations, real, imaginary)
    assert (
        relative_error(space.collect(density), np.tensordot(occupations, abs(expected) ** 2, 1))
        < 1e-13
    )


@pytest.mark.parametrize("shape", [(8, 9, 10), (9, 30, 17), (27, 8, 33), (14, 27, 8)])
def test_poisson(kernels, shape):
    """Against the same Green's function, applied one heat kernel and one axis at a time."""
    grid = Grid(Box(shape, 0.7), serial_team(), kernels)
    density, expected = np.random.default_rng(0).normal(size=shape), 0
    lines = [
        coefficients @ np.cos(np.outer(waves, np.arange(n)))
        for n, (waves, coefficients) in ((n, poisson.cosine_expansion(n)) for n in shape)
    ]
    for weight, *rows in zip(poisson.WEIGHTS, *lines, strict=True):
        convolved = np.einsum("ai,bj,ck,ijk->abc", *map(toeplitz, rows), density, optimize=True)
        expected += weight * 0.7**2 * convolved
    assert relative_error(grid.poisson.solve(density), expected) < 1e-10


@pytest.mark.parametrize("box", BOXES[:3], ids=["small", "long rows", "domain"])
@pytest.mark.parametrize(
    ("step", "count", "measures_force"), [(0, 1, True), (3, 3, True), (3, 1, False), (1, 0, True)]
)
def test_step_fields(kernels, box, step, count, measures_force, monkeypatch):
    monkeypatch.setattr(grid_module, "best_kernels", lambda package: kernels)
    rng, centre, signals = (
        np.random.default_rng(0),
        np.array([0.3, -1, 2]),
        np.array([0.4, 0, -0.7]),
    )
    h = Hamiltonian(Model(JelliumSphere(2, 2, 0.5, centre), 2, box, terms=TERMS), serial_team())
    space, grid = h.space, h.grid
    levels = Levels(np.zeros(1), np.full(1, 2.0), 0, 0, 0, 0, 0, True, 0)
    before, now = rng.normal(size=(2, 1, *box.shape)) * space.inside
    ground = GroundState(levels, [whole_orbitals(h, before)], np.zeros((1, *box.shape)))
    propagator = SplitOperator(h, ground, Stepping(0.1, PROPAGATORS["verlet"]))
    profiles = [
        Profile(values[0], values[1:]) for values in rng.normal(size=(count, 4, *box.shape))
    ]
    fields = StepFields(propagator, profiles, measures_force)
    space.interior(propagator.steppers[0].real)[...] = now
    propagator.begin()
    row, votes = fields.update(step, signals[:count], np.array([0.0, 1.0]))

    density, ground_density = 2 * now[0] ** 2, 2 * before[0] ** 2
    change = h.potential(density[None]) - h.potential(ground_density[None])
    change += sum(s * profile.potential for s, profile in zip(signals, profiles, strict=False))
    angle = space.interior(propagator.steppers[0].functions.angle)
    assert relative_error(angle, change * (0.1 if step else 0.05)) < 1e-12

    x, y, z = r = np.array(np.broadcast_arrays(*grid.offsets_from(centre)))
    weights = [1, x, y, z, x * x, y * y, z * z, x * y, x * z, y * z]
    for profile in profiles * measures_force:
        weights += [*profile.field, *np.cross(r, profile.field, axis=0), -profile.potential]
    charge = (ground_density - density) * grid.cell_volume
    assert row == pytest.approx([np.sum(charge * weight) for weight in weights], rel=1e-10)
    assert list(votes) == [False, True]
