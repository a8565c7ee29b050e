import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_tdks import units
from parallel_tdks.units import UNITS, parse_quantity


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("0.5 nm", "length", 5),
        ("0.567 bohr", "length", 0.30004348),
        (" 3Å ", "length", 3),
        ("2 Angstroms", "length", 2),
        ("2 as", "time", 0.002),
        ("1 a.u.", "time", 0.024188843),
        ("800 nm", "photon", 1.5498025),
        ("1 Ry", "photon", 13.605693),
        ("50 meV", "energy", 0.05),
        ("1 EV", "energy", 1),
        ("1 au", "dipole", 2.5417465),
        ("1 TW/cm^2", "intensity", 1e12),
        ("1e9 W/cm²", "intensity", 1e9),
        ("0.5 pi", "angle", 90),
    ],
)
def test_quantities(text, dimension, value):
    assert parse_quantity(text, dimension) == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize(
    ("value", "dimension"),
    [
        ("3 eV", "length"),
        ("1 MeV", "energy"),
        ("800 nm", "energy"),
        ("0,5 nm", "length"),
        ("0 nm", "photon"),
        (math.nan, "time"),
        (True, "time"),
        (10**400, "time"),
    ],
)
def test_refusals(value, dimension):
    with pytest.raises(ValueError, match=r"unit|number"):
        parse_quantity(value, dimension)


def test_atomic_units_of_intensity_and_force():
    assert pytest.approx(3.50945e16, rel=1e-5) == 1 / units.W_PER_CM2
    assert pytest.approx(8.238724e10, rel=1e-6) == 1 / units.ATTONEWTON


@given(
    st.text() | st.from_regex(r"-?\d+(e\d+)? ?(nm|eV|fs|au|D)"), st.sampled_from([*UNITS, "photon"])
)
def test_any_string_gives_a_number_or_a_message(text, dimension):
    try:
        outcome = math.isfinite(parse_quantity(text, dimension))
    except ValueError as error:
        outcome = "number" in str(error) or "unit" in str(error)
    assert outcome
