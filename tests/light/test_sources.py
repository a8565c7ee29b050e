import numpy as np
import pytest
from scipy.integrate import quad_vec
from support import DIPOLE, UNIFORM, planned_run, relative_error, serial_grid, tiny

from parallel_tdks.light.profiles import carrier_phases, sample_profiles
from parallel_tdks.light.pulses import Pulse
from parallel_tdks.light.sources import Dipole
from parallel_tdks.units import DEBYE, FS, W_PER_CM2

POSITION, MOMENT, ORIGIN = (
    np.array([1.0, 6, -2]),
    np.array([0.3, -0.2, 0.5]),
    np.array([0.2, 0.1, 0]),
)
POINTS = np.random.default_rng(0).uniform(-9, 9, (3, 40))


def jackson(points, k):
    """Classical Electrodynamics, Eq. 9.18."""
    offsets = points.T - POSITION
    r = np.linalg.norm(offsets, axis=1, keepdims=True)
    n = offsets / r
    near = (3 * n * (n @ MOMENT)[:, None] - MOMENT) * (1 / r**3 - 1j * k / r**2)
    return ((near + k**2 * np.cross(np.cross(n, MOMENT), n) / r) * np.exp(1j * k * r)).T


@pytest.mark.parametrize("k", [0, 0.003, 0.2])
def test_field_outside_the_source(k):
    source = Dipole(POSITION, MOMENT, 0.1, retarded=k > 0)
    assert source.field(POINTS, k) == pytest.approx(jackson(POINTS, k), rel=1e-9)


@pytest.mark.parametrize("retarded", [False, True])
def test_potential_is_the_line_integral_of_the_smoothed_field(retarded):
    source = Dipole(POSITION, MOMENT, 0.9, retarded=retarded)
    points = np.column_stack([POINTS, POSITION, POSITION + 0.3, 1.4 * POSITION])
    rays = points - ORIGIN[:, None]
    integral = quad_vec(
        lambda s: (rays * source.field(ORIGIN[:, None] + s * rays, 0.05)).sum(axis=0), 0, 1
    )[0]
    assert relative_error(source.potential(points, ORIGIN, 0.05), integral) < 1e-7


def field_at_centre(sources, times, **changes):
    run = planned_run(tiny(source=sources, **changes))
    job, grid = run.driver.work.jobs[0], serial_grid(run.setup.model.box)
    profiles = sample_profiles(job.sources, grid, np.zeros(3), job.beams[0].pulse.frequency)
    signals = job.beams[0].pulse.signals(times, carrier_phases(job.sources))
    centre = np.array([axis.ravel()[8] for axis in grid.points])
    return signals @ np.array([p.field[:, 8, 8, 8] for p in profiles]), job, centre


TIMES = np.linspace(0, 3 * FS, 60)


def test_sources_keep_their_own_phases():
    sources = [
        DIPOLE | {"phase": 20},
        DIPOLE | {"position": [9, 0, 2], "phase": 130},
        UNIFORM | {"intensity": 1e4},
    ]
    together, job, _ = field_at_centre(sources, TIMES)
    assert relative_error(together, sum(field_at_centre([s], TIMES)[0] for s in sources)) < 1e-12
    alone = field_at_centre([UNIFORM | {"phase": 30}], TIMES, pulse={"phase": 15})[0][:, 0]
    wave = (
        np.sin(job.beams[0].pulse.frequency * TIMES + np.pi / 4)
        * np.sin(np.pi * TIMES / TIMES[-1]) ** 2
    )
    assert relative_error(alone, np.sqrt(1e8 * W_PER_CM2) * wave) < 1e-12


def test_a_retarded_wave_arrives_late():
    far = DIPOLE | {"position": [0, 2e6, 0], "moment": [1e6, 0, 0], "retarded": True}
    field, job, centre = field_at_centre([far], TIMES)
    k, r = job.beams[0].pulse.frequency / 137.035999177, job.sources[0].position[1] - centre[1]
    wave = k**2 * 1e6 * DEBYE / r * np.sin(job.beams[0].pulse.frequency * TIMES - k * r)
    assert relative_error(field[:, 0], wave * job.beams[0].pulse.envelope(TIMES)) < 1e-3


@pytest.mark.parametrize("hand", [1, -1])
def test_circular_light_turns_at_constant_strength(hand):
    field, job, _ = field_at_centre(
        [UNIFORM | {"ellipticity": hand, "direction": [0, 0, 2]}], TIMES
    )
    size = np.sqrt(1e8 * W_PER_CM2 / 2) * job.beams[0].pulse.envelope(TIMES)
    assert relative_error(np.linalg.norm(field, axis=1), size) < 1e-12
    assert (hand * np.cross(field[1:-2], field[2:-1])[:, 2] > 0).all()


def test_a_gaussians_width_is_that_of_its_intensity():
    assert Pulse(1, 60, fwhm=10).envelope(np.array([25, 30, 35])) ** 2 == pytest.approx(
        [0.5, 1, 0.5]
    )
