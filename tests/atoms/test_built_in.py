"""Every built-in potential goes through the same checks against its all-electron atom."""

from dataclasses import replace

import pytest
from ase import Atoms
from atom_checks import Checks
from support import plan

import parallel_tdks as tdks
from parallel_tdks.atoms import optimised
from parallel_tdks.atoms.built_in import ELEMENTS, OPTIMISED, built_in
from parallel_tdks.atoms.elements import atomic_number
from parallel_tdks.atoms.files import read_pseudopotential
from parallel_tdks.cli import main
from parallel_tdks.errors import InputError

QUICK = ("C", "Na", "Cu", "Au")
CASES = [built_in(symbol) for symbol in ELEMENTS if symbol != "Ne"]
CASES += [built_in(symbol, OPTIMISED) for symbol in ("N", "O", "F", "Ne")]


def test_every_promised_element_is_there():
    assert sorted(map(atomic_number, ELEMENTS)) == [*range(1, 57), *range(72, 84)]


@pytest.mark.parametrize(
    "chosen",
    [pytest.param(c, marks=[] if c.symbol in QUICK else pytest.mark.slow) for c in CASES],
    ids=lambda chosen: f"{chosen.symbol}-{chosen.kind}",
)
def test_against_the_all_electron_atom(chosen):
    checks = Checks(chosen.generate("pbe"))
    assert checks.ghosts() == 0
    assert checks.level_error() < 0.002
    assert checks.phase_error() < 0.03
    assert checks.excitation_error() < 0.1


def test_the_checks_see_a_ghost(monkeypatch):
    monkeypatch.setattr(optimised, "_is_sound", lambda *_: True)
    assert Checks(optimised.generate.__wrapped__("Cu", "pbe")).ghosts() > 0


def test_optimised_oxygen_needs_a_coarser_grid_and_is_another_potential():
    def notes(**system):
        settings = {"task": "ground-state", "system": {"structure": ""} | system}
        return plan(settings, Atoms("O")).notes.physics

    usual, soft = notes(), notes(pseudopotentials={"o": "Optimised"})
    assert (usual["grid.spacing"], soft["grid.spacing"]) == pytest.approx((0.16, 0.2))
    assert usual["system.pseudopotentials.O"] != soft["system.pseudopotentials.O"]
    with pytest.raises(InputError, match="only built-in potential of C"):
        tdks.ground_state(Atoms("C"), pseudopotentials={"C": "optimised"})


def test_the_one_potential_that_fails_says_by_how_much():
    error = Checks(built_in("Ne").generate("pbe")).excitation_error()
    notes = plan({"task": "ground-state", "system": {"structure": ""}}, Atoms("Ne")).notes
    assert f"is {error:.2f} eV off" in notes.warnings[0]


def test_a_heavy_element_is_warned_of():
    notes = plan({"task": "ground-state", "system": {"structure": ""}}, Atoms("Xe")).notes
    assert "spin-orbit coupling is left out" in notes.warnings[0]


def test_gold_as_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["pseudo", "au", "--functional", "PBE"]) == 0
    pseudo = read_pseudopotential(tmp_path / "Au.upf", "Au")
    assert pseudo.functional == "pbe"
    assert Checks(replace(pseudo, relativistic=True)).level_error() < 0.002
