"""The reference atom is the file's, and it has no ghosts."""

import pytest
from ase import Atoms
from support import SHARED_FILES, needs_shared_files, plan

from parallel_tdks import InputError
from parallel_tdks.atoms.elements import atomic_number, by_momentum, valence_configuration
from parallel_tdks.atoms.files import read_pseudopotential
from parallel_tdks.atoms.ghosts import find_ghost
from parallel_tdks.atoms.pseudo_atom import solve_pseudo_atom
from parallel_tdks.atoms.troullier_martins import generate
from parallel_tdks.atoms.upf import format_upf
from parallel_tdks.units import EV

HYDROGEN = "H GTH-LDA\n1\n0.4 1 -1.0\n2\n0.4 1 {}\n0.5 1 {}\n"
PALLADIUM = "Pd GTH-LDA\n{}\n0.7 1 5.0\n3\n0.7 1 6.0\n0.7 1 3.0\n0.6 1 -2.2\n"


def read(tmp_path, text, symbol):
    (tmp_path / "file").write_text(text)
    return read_pseudopotential(tmp_path / "file", symbol)


def test_the_stated_configuration(tmp_path):
    (state,) = solve_pseudo_atom(read(tmp_path, PALLADIUM.format("0 0 10"), "Pd"), "pw").states
    assert (state.l, state.electrons, state.level / EV) == pytest.approx((2, 10, -6.355), abs=1e-3)
    other = read(tmp_path, PALLADIUM.format("1 0 9"), "Pd")
    assert read(tmp_path, format_upf(other, "pw"), "Pd").electrons() == (1, 0, 9, 0)


def test_a_file_made_for_an_ion_is_filled_up(tmp_path):
    text = format_upf(generate("Mg"), "pz").replace('occupation="2.0"', 'occupation="0.5"')
    pseudo = read(tmp_path, text, "Mg")
    assert (pseudo.stated, pseudo.electrons()) == ((0.5, 0, 0, 0), (2, 0, 0, 0))


@pytest.mark.parametrize(
    ("symbol", "valence", "electrons"),
    [
        ("Pt", 10, (1, 0, 9, 0)),
        ("Cr", 6, (1, 0, 5, 0)),
        ("Gd", 18, (4, 6, 1, 7)),
        ("La", 11, (4, 6, 1, 0)),
        ("La", 3, (2, 0, 1, 0)),
        ("Ce", 4, (2, 0, 1, 1)),
    ],
)
def test_files_that_state_nothing(symbol, valence, electrons):
    shells = valence_configuration(atomic_number(symbol), valence)
    assert by_momentum((l, count) for (_, l), count in shells.items()) == electrons


def test_ghosts(tmp_path):
    def warnings(*strengths):
        (tmp_path / "H.gth").write_text(HYDROGEN.format(*strengths))
        system = {"structure": "", "pseudopotentials": {"H": str(tmp_path / "H.gth")}}
        settings = {"task": "ground-state", "system": system, "grid": {"spacing": 0.2}}
        return plan(settings, Atoms("H2", [[0, 0, 0], [0, 0, 0.74]])).remarks.warnings

    assert warnings(0.5, 0) == ()
    assert "ghost state with l = 0" in warnings(-4, 0)[0]
    with pytest.raises(InputError, match=r"ghost state with l = 1 at -62"):
        warnings(0.5, -5)


@needs_shared_files
def test_published_files_pass():
    for path in SHARED_FILES.iterdir():
        pseudo = read_pseudopotential(path, path.name[0])
        assert sum(pseudo.stated) == pseudo.valence
        assert find_ghost(pseudo, "pw") is None
