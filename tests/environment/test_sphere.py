"""The tip and the substrate against closed forms, and permittivities against tables."""

import numpy as np
import pytest
from scipy.integrate import lebedev_rule
from scipy.special import sph_harm_y
from support import relative_error

from parallel_tdks.environment.multipoles import outer_harmonics
from parallel_tdks.environment.permittivity import Oscillators, rakic_fit
from parallel_tdks.environment.sphere import SphericalTip
from parallel_tdks.environment.substrate import Substrate
from parallel_tdks.imaging.scene import Scene
from parallel_tdks.light.sources import Dipole, UniformField
from parallel_tdks.units import EV

CENTRE, RADIUS, FREQUENCY = np.array([0.5, -1, 7]), 4.0, 3.2 * EV
SOURCES = [
    UniformField(np.array([0.01, 0.02, -0.03]), 0.4),
    Dipole(np.array([6.0, 3, 2]), np.array([1.0, -2, 1.5]), 0.1, 1.1),
]
PLACES = np.random.default_rng(0).normal(0, 0.6, (5, 3))
CHARGES = np.array([1, -1j, 0.5, -1.5, 1j])
UP_TO_THE_METAL = -30.0  # so that points on its surface are not held off
DIRECTIONS, WEIGHTS = lebedev_rule(71)


def light(points, substrate=None, sources=SOURCES):
    """Potential and field of everything, the charges included."""
    tip = SphericalTip(RADIUS, rakic_fit("Ag"), True, substrate, 40, 40).with_nearest(
        UP_TO_THE_METAL
    )
    scene = Scene(sources, [], CENTRE, np.zeros(3), tip)
    sites, own = np.vstack([PLACES, points]), np.append(CHARGES, np.zeros(len(points)))
    reaction, incident = scene.reactions(CENTRE, sites)(CENTRE), scene.incident(CENTRE, sites)
    total = incident + reaction.field(FREQUENCY, own)
    offsets = (points[:, None] - PLACES).transpose(2, 0, 1)
    inverse = 1 / np.linalg.norm(offsets, axis=0)
    total[:, 5:] += np.array([inverse, *(-offsets * inverse**3)]) @ CHARGES
    scattered, self_energy = reaction.energies(FREQUENCY, own[None])
    assert (scattered + self_energy).item() + own @ incident[0] == pytest.approx(
        CHARGES @ total[0, :5]
    )
    return total[:, :5], total[:, 5:], reaction.force(FREQUENCY, own)


def test_harmonics_against_scipy():
    (x, y, z), r = PLACES.T, np.linalg.norm(PLACES, axis=1)
    m, l = np.ogrid[:5, :9]
    angles = np.arccos(z / r), np.arctan2(y, x)
    m, l = m[..., None], l[..., None]
    exact = sph_harm_y(l, m, *angles) * (-1) ** m * np.sqrt(4 * np.pi / (2 * l + 1)) / r ** (l + 1)
    cosine, sine = outer_harmonics(PLACES, 5, 9)
    assert cosine + 1j * sine == pytest.approx(exact)


@pytest.mark.parametrize("substrate", [None, Substrate(-2.5, rakic_fit("Au"))])
def test_the_conditions_on_the_surface(substrate):
    """Inside, the potential is Σ c r^l, and ε times its slope is the slope outside."""
    directions, weights = lebedev_rule(47)
    _, surface, _ = light(CENTRE + RADIUS * directions.T, substrate)
    slope = np.einsum("ap,ap->p", surface[1:], directions)
    for l, m in ((1, 0), (1, 1), (2, -1), (3, 2), (5, 4), (7, 0)):
        harmonic = weights * sph_harm_y(
            l, m, np.arccos(directions[2]), np.arctan2(*directions[1::-1])
        )
        inside = rakic_fit("Ag")(FREQUENCY) * l / RADIUS * harmonic @ surface[0]
        assert harmonic @ slope == pytest.approx(inside, rel=2e-4)


def test_a_perfect_substrate_has_one_potential():
    plane = np.column_stack(
        [np.random.default_rng(1).normal(0, 4, (20, 2)), np.full(20, -2.5 + 1e-6)]
    )
    _, surface, _ = light(plane, Substrate(-2.5, Oscillators(1e12)), SOURCES[1:])
    assert np.abs(surface[1:3]).max() < 1e-5 * np.abs(surface[3]).max()
    assert np.abs(surface[0] - surface[0, 0]).max() < 1e-5


def test_forces_are_equal_and_opposite():
    """Maxwell's stress around the tip, against the force on the charges."""
    at_charges, around, force = light(CENTRE + 1.1 * RADIUS * DIRECTIONS.T, sources=SOURCES[:1])
    field, normal = around[1:], np.einsum("ap,ap->p", around[1:], DIRECTIONS)
    stress = (field.conj() * normal).real - DIRECTIONS * np.sum(np.abs(field) ** 2, axis=0) / 2
    on_tip = stress @ WEIGHTS * (1.1 * RADIUS) ** 2 / (8 * np.pi)
    assert relative_error(-(at_charges[1:].conj() @ CHARGES).real / 2, -on_tip) < 1e-5
    assert relative_error(force, on_tip) < 1e-5


@pytest.mark.parametrize(
    ("symbol", "index"),
    [("Ag", 0.13 + 3.99j), ("Au", 0.21 + 3.27j), ("Cu", 0.27 + 3.24j), ("Al", 1.30 + 7.48j)],
)
def test_the_metals_are_near_measurements_at_two_ev(symbol, index):
    """Johnson and Christy (1972) for the noble metals, Rakić (1995) for aluminium."""
    assert abs(np.sqrt(rakic_fit(symbol)(2 * EV)) / index - 1) < 0.12
