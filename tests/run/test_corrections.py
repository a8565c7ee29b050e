"""A default that a run doubts is corrected. A setting that the user has stated gets a warning."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from support import DIPOLE, UNIFORM, force_map, plan, tiny, write_input

import parallel_tdks as tdks
from parallel_tdks.atoms.built_in import built_in
from parallel_tdks.atoms.upf import format_upf
from parallel_tdks.cli import main
from parallel_tdks.planning.grid import box
from parallel_tdks.reports import limits

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_figures"),
]
PAIR, COARSE = tdks.Jellium(2, 2.2, 0.3), {"spacing": 1}
HYDROGEN = Atoms("H2", [[-0.37, 0, 0], [0.37, 0, 0]])


def test_oxygen_gets_its_spin_and_keeps_it_when_resumed_or_reused(tmp_path):
    (tmp_path / "o2.xyz").write_text("2\n\nO 0 0 0\nO 0 0 1.208\n")
    settings = {"task": "ground-state", "system": {"structure": "o2.xyz", "functional": "pbe"}}
    path = write_input(tmp_path, settings | {"grid": {"spacing": 0.2}})
    for _ in range(2):
        assert main(["run", str(path), "--out", str(tmp_path / "o2"), "--resume"]) == 0
    result = tdks.load_results(tmp_path / "o2")
    assert (result.magnetic_moment, result.warnings) == (2, [])
    assert result.eigenvalues_eV[-1] == pytest.approx(-6.826, abs=0.1)  # PySCF, aug-cc-pVTZ
    assert (tmp_path / "o2/run.log").read_text().count("starts again") == 1
    path = write_input(tmp_path, settings | {"ground_state": {"file": "o2"}})
    assert tdks.run(path).total_energy_eV == result.total_energy_eV


def test_odd_and_unstable_shells_get_spin_unless_the_input_says_none():
    grid, stretched = {"spacing": 0.4, "vacuum": 4}, Atoms("H2", [[0, 0, 0], [0, 0, 3]])
    assert tdks.ground_state(Atoms("H"), grid=grid).magnetic_moment == 1
    assert "magnetic_moment" not in tdks.ground_state(Atoms("H"), grid=grid, spin="none").summary
    left, stated = (tdks.ground_state(stretched, grid=grid, **k) for k in ({}, {"spin": "none"}))
    assert left.total_energy_eV < stated.total_energy_eV - 0.3
    assert ("unstable" in str(left.warnings), "unstable" in str(stated.warnings)) == (False, True)
    stretched.calc = tdks.Calculator(grid=grid)
    assert stretched.get_potential_energy() < stated.total_energy_eV - 0.2


def test_the_functional_is_that_of_the_files(tmp_path):
    for symbol, functional in (("H", "pbe"), ("Li", "pz")):
        text = format_upf(built_in(symbol).generate(functional), functional)
        (tmp_path / f"{symbol}.upf").write_text(text)
    files = {symbol: str(tmp_path / f"{symbol}.upf") for symbol in ("H", "Li")}
    settings = {"task": "ground-state", "system": {"structure": "", "pseudopotentials": files}}
    assert plan(settings, HYDROGEN).identity["system.functional"] == "pbe"
    with pytest.raises(tdks.InputError, match="the files state pbe and pz"):
        plan(settings, molecule("LiH"))


def test_a_default_box_that_cuts_the_density_grows(monkeypatch):
    ample = tdks.ground_state(PAIR, grid=COARSE | {"vacuum": 9})
    monkeypatch.setattr(box, "DECAY_LENGTHS", 2.5)
    grown, stated = (tdks.ground_state(PAIR, grid=COARSE | k) for k in ({}, {"vacuum": 3}))
    assert grown.eigenvalues_eV == pytest.approx(ample.eigenvalues_eV, abs=0.01)
    assert (grown.warnings, "enlarge it" in str(stated.warnings)) == ([], True)


def test_a_cation_gets_room_for_its_rydberg_states():
    ion, table = Atoms("Mg"), {"charge": 1, "excitations": {"states": 4}}
    ours, ample, tight = (
        tdks.excitations(ion, grid={"spacing": 0.6} | size, **table)
        for size in ({}, {"vacuum": 12}, {"vacuum": 4.5})
    )
    assert ours.energies_eV[:4] == pytest.approx(ample.energies_eV[:4], abs=0.03)
    assert tight.energies_eV[3] > ample.energies_eV[3] + 0.1
    assert (ours.warnings, "enlarge grid.vacuum" in str(tight.warnings)) == ([], True)


def test_light_that_ionises_gets_an_absorber_unless_it_is_refused():
    settings = tiny(grid={"box": None}, pulse={"energy": 6}, source=[UNIFORM], propagation=None)
    added, refused = (tdks.run(settings | more) for more in ({}, {"absorber": False}))
    assert (added.lost_electrons > 0, added.warnings) == (True, [])
    assert added.input["absorber"] == {"width": 4, "strength": 15}
    assert "can ionise" in str(refused.warnings)


def test_strong_light_gets_the_spacing_that_its_electrons_need():
    light = UNIFORM | {"intensity": 2e13}
    settings = tiny(grid=None, pulse={"energy": 1}, source=[light], propagation=None)
    planned = plan(settings)
    ponderomotive = 9.33e-14 * 2e13 * 1.24**2 / 27.211
    assert planned.identity["grid.spacing"] / 0.529177 < 2 / np.sqrt(2 * 3.17 * ponderomotive)
    assert not planned.remarks.warnings


def test_a_doubted_step_is_halved_and_stays_so_when_resumed(tmp_path, monkeypatch):
    settings = tiny(propagation=None, source=[DIPOLE | {"moment": [1, 0, 0]}])
    usual = tdks.run(settings)
    monkeypatch.setattr(limits, "_NOTICEABLE_NORM", abs(usual.norm_error) / 8)
    for _ in range(2):
        halved = tdks.run(settings, tmp_path, resume=True)
    steps = [each.input["propagation"]["time_step"] for each in (usual, halved)]
    assert steps[1] <= steps[0] / 2
    assert "time step" not in str(halved.warnings)
    assert (tmp_path / "run.log").read_text().count("ground state: iteration 1,") == 1


def test_a_distant_dipole_has_its_full_field_or_is_refused():
    far = DIPOLE | {"position": [0, 400, 0], "moment": [1e3, 0, 0]}
    assert plan(tiny(source=[far])).remarks.as_input()["source"][0]["retarded"] is True
    assert plan(tiny()).remarks.as_input()["source"][0]["retarded"] is False
    assert "r⁻³ field is off" in str(
        plan(tiny(source=[far | {"retarded": False}])).remarks.warnings
    )
    with pytest.raises(tdks.InputError, match="retarded = false"):
        plan(force_map({"x": [0, 1]}, source=[far]))


def test_a_dipole_in_the_density_needs_its_width():
    with pytest.raises(tdks.InputError, match=r"source\.width: is missing"):
        plan(tiny(source=[DIPOLE | {"position": [0, 2, 0]}]))


def test_the_ripples_of_a_kick_are_no_peaks():
    def peaks(stop):
        spectrum = {"axes": "x", "energies": {"start": 0, "stop": stop, "step": 0.01}}
        return tdks.absorption(PAIR, grid=COARSE | {"box": 14}, spectrum=spectrum).peaks_eV

    assert (peaks(1.5), len(peaks(3))) == ([], 1)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        (tiny(scan={"x": [1, 2]}), "scan.x"),
        (force_map({"x": [0, 1], "strengths": [2]}), "scan.strengths"),
        (tiny(ions={"temperature": 300}), "ions.temperature"),
        (
            tiny(task="excitations", source=None, substrate={"height": -9, "permittivity": 2}),
            "substrate",
        ),
    ],
)
def test_a_key_that_would_change_the_result_is_not_dropped(settings, key):
    with pytest.raises(tdks.InputError, match=f"^{key}: "):
        plan(settings)


@pytest.mark.slow
@pytest.mark.parametrize(("bond", "force"), [(1.39, 14.47), (1.48, 10.92)])
def test_the_force_on_excited_fluorine(bond, force):
    """The references are PySCF's, in def2-TZVP."""
    atoms = Atoms("F2", [[0, 0, 0], [bond, 0, 0]])
    result = tdks.excitations(atoms, excitations={"states": 1, "forces": True})
    assert result.excitation_forces_eV_per_A[0][1][0] == pytest.approx(force, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "line"), [("F2", 2.528), ("H2CO", 2.985), ("OCHCHO", 1.471)])
def test_triplets_of_lone_pairs(name, line):
    """The references are PySCF's, in aug-cc-pVTZ."""
    table = {"states": 1, "multiplicity": "triplet"}
    result = tdks.excitations(molecule(name), functional="pbe", excitations=table)
    assert result.energies_eV[0] == pytest.approx(line, abs=0.05)


@pytest.mark.parametrize("spin", [None, "auto", 2])
def test_the_levels_of_oxygen_hold_where_its_atoms_lie_on_a_row_of_points(spin):
    """The references are PySCF's, in aug-cc-pVTZ."""
    atoms, spectrum = Atoms("O2", [[0, 0, 0], [0, 0, 1.208]]), {"energies": [1], "axes": "z"}
    grid = {"box": [8.37, 8.37, 9.72]}
    result = tdks.absorption(atoms, functional="pbe", spin=spin, grid=grid, spectrum=spectrum)
    assert result.eigenvalues_up_eV[-1] == pytest.approx(-6.826, abs=0.1)
    assert result.eigenvalues_down_eV[-1] == pytest.approx(-11.70, abs=0.12)


def test_a_force_spectrum_takes_linear_response_until_the_light_is_too_strong():
    def result(moment, **spectrum):
        source = DIPOLE | {"moment": [moment, 0, 0], "width": 1}
        settings = tiny(task="force-spectrum", source=[source], propagation=None, output=None)
        return tdks.run(settings | {"spectrum": spectrum})

    assert result(0.01).input["spectrum"]["method"] == "response"
    strong = result(10)
    assert strong.input["spectrum"]["method"] == "pulses"
    assert strong.mean_force_aN == result(10, method="pulses").mean_force_aN
    assert "too strong for linear" in str(result(10, method="response").warnings)


def test_absorption_takes_kicks_only_where_the_input_or_the_box_calls_for_them():
    bare = {"task": "absorption", "system": {"jellium": {"electrons": 2, "radius": 2.2}}}
    bare |= {"grid": {"spacing": 1}, "spectrum": {"axes": "z", "broadening": 0.3}}
    assert tdks.run(bare).input["spectrum"]["method"] == "response"
    for stated in ({"absorber": True}, {"propagation": {"time_step": 0.01}}):
        assert plan(bare | stated).remarks.values["spectrum.method"] == "kick"


@pytest.mark.slow
def test_absorption_turns_to_an_absorber_if_no_line_lies_below_the_threshold():
    hydrogen = tdks.absorption(
        HYDROGEN,
        grid={"spacing": 0.36},
        spectrum={"axes": "z", "energies": [9, 13], "broadening": 0.5},
    )
    assert (hydrogen.input["absorber"]["width"], hydrogen.warnings) == (4, [])
