"""A static field in the ground state, and the Stark shifts of a voltage across a junction."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from support import plan, planned_run

import parallel_tdks as tdks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HYDRIDE = Atoms("LiH", [[0, 0, 0], [0, 0, 1.6]])
COARSE = {"spacing": 0.36, "vacuum": 4.5, "projectors": "filtered"}
# A junction that light does not see.
TIP = {"radius": 15, "protrusion": {"radius": 3}, "permittivity": 1.0}
BELOW = {
    "height": -12,
    "permittivity": 1.0,
    "film": {"thickness": 4, "permittivity": 1, "static_permittivity": 5.9},
}


def test_the_dipole_and_the_energy_follow_the_polarizability():
    pair, grid, field = tdks.Jellium(2, 2.2, 0.3), {"spacing": 0.8}, np.array([0.01, -0.02, 0.02])
    spectrum = {"method": "response", "energies": [0.1], "axes": "z", "tolerance": 1e-3}
    alpha = tdks.absorption(pair, grid=grid, spectrum=spectrum).polarizability_A3[2] / 14.39965
    free, biased = (
        tdks.ground_state(pair, grid=grid, bias={"field": f}) for f in (0 * field, field)
    )
    assert np.array(biased.dipole_D) / 4.80320 == pytest.approx(alpha * field, rel=0.01)
    gain = biased.total_energy_eV - free.total_energy_eV
    assert gain == pytest.approx(-alpha * field @ field / 2, rel=0.01)


def test_the_forces_on_an_ion_are_the_slope_of_its_energy_and_add_up_to_that_on_its_charge():
    atoms, field = Atoms("HeH", [[0, 0, 0], [0.3, 0.4, 0.6]]), np.array([0.2, 0, -0.3])
    atoms.calc = tdks.Calculator(
        charge=1, grid={"spacing": 0.2, "vacuum": 2.5}, bias={"field": field}
    )
    forces, energies = atoms.get_forces(), []
    for step in (0.01, -0.02):
        atoms.positions[1, 2] += step
        energies.append(atoms.get_potential_energy())
    assert forces[1, 2] == pytest.approx((energies[1] - energies[0]) / 0.02, abs=3e-3)
    assert forces.sum(axis=0) == pytest.approx(field, abs=0.02)
    with pytest.raises(tdks.InputError, match="carry a charged system away"):
        tdks.relax(atoms, charge=1, bias={"field": field})


@pytest.mark.parametrize(
    ("field", "mirrors"), [([0, 0, 0.1], 3), (["1 V/nm", 0, 0.1], 2), ([0, 0, 0], 7)]
)
def test_a_field_breaks_the_mirrors_across_it(field, mirrors):
    settings = {"task": "absorption", "system": {"structure": "it"}, "bias": {"field": field}}
    assert planned_run(settings, molecule("H2")).setup.model.mirrors == mirrors


def test_the_stark_shift_of_lithium_hydride_against_pyscf():
    """PBE and def2-QZVPPD: 2.886, 2.997 and 3.107 eV in 0.05, 0 and −0.05 V/Å."""
    lines = [
        tdks.excitations(
            HYDRIDE,
            functional="pbe",
            grid={"spacing": 0.35, "vacuum": 6},
            bias={"field": [0, 0, f]},
            excitations={"states": 1, "empty_states": 4},
        ).energies_eV[0]
        for f in (0.05, -0.05)
    ]
    assert lines[0] - lines[1] == pytest.approx(2.886 - 3.107, rel=0.05)


@pytest.mark.parametrize(("field", "message"), [(0.8, "would leak to the walls"), (0.05, "")])
def test_a_strong_field_warns_of_leaks(field, message):
    result = tdks.ground_state(
        tdks.Jellium(2, 2.2), grid={"spacing": 1, "vacuum": 4}, bias={"field": [0, 0, field]}
    )
    assert message in " ".join(result.warnings)
    assert ("leak" in " ".join(result.warnings)) == bool(message)


@pytest.mark.parametrize(
    ("atoms", "keys"),
    [
        (HYDRIDE, {"functional": "pbe"}),
        (Atoms("Na2", [[-1.5, 0, 0], [1.5, 0, 0]]), {"charge": 1, "spin": 1}),
        (tdks.Jellium(2, 2.2, 0.3), {}),
    ],
    ids=["polar", "open shell", "degenerate"],
)
def test_stark_maps_against_ground_states_in_the_junction(atoms, keys, monkeypatch):
    tables = keys | {"grid": COARSE, "substrate": BELOW, "excitations": {"states": 3}}
    tables |= {"tip": TIP | {"position": [3, 1, 26]}}
    result = tdks.excitations(atoms, bias={"voltage": 0.3}, **tables)
    shifts = result.tables["photon_map"]["stark_meV"]

    def direct(voltage):
        """The junction enters the ground state, as it does in the other tasks."""
        settings = {
            "task": "absorption",
            "system": {"structure": "it"},
            "bias": {"voltage": voltage},
        }
        settings |= {key: tables[key] for key in ("grid", "tip", "substrate")}
        settings["system"] = keys | ({"jellium": vars(atoms)} if not keys else settings["system"])
        run = planned_run(settings | {"spectrum": {"energies": [2]}}, atoms if keys else None)
        monkeypatch.setattr("parallel_tdks.planning.grid.TERMS", run.setup.model.terms)
        same = {"states": 3, "empty_states": result.input["excitations"]["empty_states"]}
        lines = tdks.excitations(atoms, grid=COARSE, excitations=same, **keys).energies_eV
        monkeypatch.undo()
        return 1e3 * np.subtract(lines, result.energies_eV)

    # Reversing the voltage reverses the order of the states into which it splits a level.
    order = np.lexsort((-np.arange(3), np.round(result.energies_eV, 2)))
    ahead, behind = direct(0.3), direct(-0.3)[order]
    assert shifts == pytest.approx(ahead, abs=0.06 * np.abs(shifts).max())
    # The third order, which is half as large as the second in LiH, cancels between the two signs.
    opposite = tdks.excitations(atoms, bias={"voltage": -0.3}, **tables)
    ours = (result.stark_second_order_meV + opposite.stark_second_order_meV) / 2
    assert ours == pytest.approx(np.abs(ahead + behind).max() / 2, rel=0.15)


JUNCTION = {
    "tip": {"radius": 12, "permittivity": "Au"},
    "substrate": {"height": -9, "permittivity": "Ag"},
    "bias": {"voltage": 1.5},
    "grid": {"spacing": 0.6, "vacuum": 4},
}


@pytest.mark.usefixtures("no_figures")
def test_stark_shifts_hold_between_the_potentials_that_were_solved_for():
    """Each position on its own is solved for. In the map, most come from turned images."""

    def shifts(scan):
        found = tdks.excitations(square, charge=2, excitations={"states": 1}, scan=scan, **JUNCTION)
        return found.tables["photon_map"]["stark_meV"].reshape(2, -1), found.stark_second_order_meV

    square = Atoms("Na4", [[2.3, 0, 0], [0, 2.3, 0], [-2.3, 0, 0], [0, -2.3, 0]])
    mapped, second_order = shifts({"x": [-5, 0, 5], "y": [-5, 0, 5], "gap": 5})
    for index, x, y in ((2, 5, -5), (3, -5, 0)):
        alone = shifts({"x": x, "y": y, "gap": 5})[0][:, 0]
        assert mapped[:, index] == pytest.approx(alone, abs=0.1 * second_order)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_each_position_of_a_scan_feels_the_voltage(tmp_path):
    def forces(x, **changes):
        tables = JUNCTION | {"scan": {"x": x, "y": 0, "gap": 6}, "spectrum": {"energies": [2, 2.8]}}
        light = {"kind": "uniform", "polarization": [0, 0, 1], "intensity": 1e7}
        result = tdks.force_map(HYDRIDE, sources=[light], **tables | changes)
        return result.tables["force_map"]["force_z_aN"].reshape(2, -1)

    for _ in range(2):
        scanned = forces([0, 3], out=tmp_path, resume=True)
    assert (tmp_path / "run.log").read_text().count("is finished") == 1
    assert scanned == pytest.approx(np.hstack([forces(0), forces(3)]), rel=1e-3)
    assert np.abs(scanned / forces([0, 3], bias={}) - 1).max() > 0.2


@pytest.mark.parametrize("material", ["SiO2", 3.8, "2.1+0.01i"])
@pytest.mark.parametrize("key", ["tip", "substrate"])
def test_a_voltage_on_an_insulator_is_refused(key, material):
    settings = JUNCTION | {"task": "excitations", "system": {"structure": ""}, "scan": {"gap": 6}}
    with pytest.raises(tdks.InputError, match=f"the {key} is none"):
        plan(settings | {key: JUNCTION[key] | {"permittivity": material}}, HYDRIDE)
