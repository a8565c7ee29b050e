import numpy as np
import pytest
from ase import Atoms
from ase.io.cube import read_cube_data
from support import absorption, force_map, line, plan, tiny

import parallel_tdks as tdks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SODIUM = Atoms("Na2", [[-1.5, 0, 0], [1.5, 0, 0]])
GRID = {"spacing": 0.7, "vacuum": 5}


def along_x(result, field):
    return (
        result.geometry["first_point_A"][0]
        + result.geometry["spacing_A"] * np.arange(len(field))[:, None, None]
    )


def test_orbitals_are_normalised_cubes_of_the_right_parity(tmp_path):
    output = {"orbitals": ["HOMO", "lumo", "LUMO + 1"], "empty_levels": 3}
    result = tdks.ground_state(SODIUM, grid=GRID, output=output, out=tmp_path)
    homo, lumo = (result.fields[f"orbital_{name}_per_root_A3"] for name in ("homo", "lumo"))
    assert 2 * homo**2 == pytest.approx(result.fields["density_e_per_A3"], abs=1e-8)
    assert lumo == pytest.approx(-lumo[::-1], abs=1e-4)
    assert np.sum(read_cube_data(tmp_path / "orbital_lumo+1.cube")[0] ** 2) * (
        0.7 / 0.529177
    ) ** 3 == pytest.approx(1, 1e-3)
    sigma, *pi = result.empty_eigenvalues_eV
    assert result.eigenvalues_eV[0] < sigma < pi[0] == pytest.approx(pi[1], abs=1e-3)
    assert (tmp_path / "orbital_lumo.png").exists()


@pytest.mark.usefixtures("no_figures")
def test_a_state_of_one_transition_has_its_two_orbitals(tmp_path):
    tables = {
        "grid": GRID,
        "output": {"orbitals": ["homo", "lumo"]},
        "out": tmp_path,
        "resume": True,
    }
    tdks.excitations(SODIUM, excitations={"states": 3}, **tables)
    for _ in range(2):
        result = tdks.excitations(
            SODIUM, excitations={"states": 3, "natural_orbitals": 1}, **tables
        )
    assert "reused" in (tmp_path / "run.log").read_text().split("parallel_tdks")[-1]
    assert result.main_transitions[0].startswith("HOMO → LUMO 9")
    for side, name in (("hole", "homo"), ("particle", "lumo")):
        fields = (
            result.fields[f"{each}_per_root_A3"]
            for each in (f"natural_1_{side}_1", f"orbital_{name}")
        )
        assert abs(np.vdot(*fields)) * 0.7**3 == pytest.approx(1, abs=0.03)
    assert "charge_transfer" not in result.summary


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("spin", [None, 0])
def test_charge_transfer_between_two_molecules_is_flagged(spin):
    other = SODIUM.copy()
    other.translate([0, 11, 0])
    result = tdks.excitations(SODIUM + other, grid=GRID, excitations={"states": 4}, spin=spin)
    assert result.charge_transfer[:4] == pytest.approx([1, 1, 0, 0], abs=0.06)
    assert "states 1, 2: most of the charge moves between fragments" in " ".join(result.warnings)


def test_the_density_at_a_peak_has_the_polarizability_as_its_dipole():
    wanted = {
        "axes": ["x"],
        "method": "response",
        "energies": line(start=2, stop=4, step=0.001)["x"],
        "damping": 0.1,
    }
    result = tdks.run(absorption(spectrum=wanted, propagation=None) | {"output": {"peaks": 1}})
    energy, table = round(result.peaks_eV[0], 3), result.tables["absorption"]
    for name, part in (("induced", "real"), ("lagging", "imaginary")):
        density = result.fields[f"{name}_density_{energy:g}eV_along_x_e_per_A3"]
        alpha = np.interp(energy, table["energy_eV"], table[f"{part}_polarizability_x_A3"])
        assert -14.3996 * np.sum(density * along_x(result, density)) == pytest.approx(
            alpha, rel=1e-3, abs=0.1
        )
    assert f"lagging_density_{energy:g}eV_along_x" in result.plot()


def test_a_map_has_named_axes_and_its_figures_show():
    result = tdks.run(force_map(line("x", -4, 2, 2) | line("z", -2, 2, 2)))
    forces, table = result.map("force_y_aN"), result.tables["force_map"]
    assert (forces.dims, forces.units) == (("energy_eV", "x_A", "z_A"), "aN")
    row = (table["energy_eV"] == 2.9) & (table["source_x_A"] == -4) & (table["source_z_A"] == 2)
    assert forces.sel(energy_eV=2.9, x_A=-4, z_A=2) == table["force_y_aN"][row].item()
    assert (figures := result.plot())["force_map_2.9eV"].axes
    assert figures._repr_html_().count("<img") == len(figures)
    with pytest.raises(tdks.InputError, match="it has energy_eV"):
        result.map("force")
    with pytest.raises(AttributeError, match="has no atoms"):
        _ = result.atoms


def test_a_smiles_string_starts_a_relaxation():
    settings = {
        "task": "relax",
        "system": {"smiles": "[H][2H]"},
        "grid": {"spacing": 0.25, "vacuum": 3},
    }
    atoms = (result := tdks.run(settings)).atoms
    assert atoms.positions == pytest.approx(np.array(result.positions_A))
    assert atoms.get_distance(0, 1) == pytest.approx(0.765, abs=0.02)
    assert sorted(atoms.get_masses()) == pytest.approx([1.008, 2.014], abs=1e-3)
    assert tdks.from_smiles("[NH4+]").info == {"charge": 1}
    assert tdks.from_smiles("[CH3]").info == {"multiplicity": 2}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system": {"jellium": None, "smiles": "c1ccc"}}, "system.smiles: 'c1ccc' is no valid"),
        ({"system": {"jellium": None, "smiles": "O.O"}}, "not one whole molecule"),
        ({"output": {"orbitals": "homo+1"}}, "must be named like"),
        ({"output": {"orbitals": "homo-4"}}, "8 electrons have no homo-4"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(tdks.InputError, match=message):
        plan(tiny(task="ground-state", **changes))
