"""Spin, with every task and method."""

import pytest
from ase import Atoms
from support import DIPOLE, UNIFORM, force_map, plan, relative_error, spectrum, tiny

import parallel_tdks as tdks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LIGHT = [DIPOLE | {"width": 1}]
DARK = {"pulse": None, "source": None, "output": None, "propagation": None}


def sphere(electrons, spin, **more):
    radius = 1.7 * electrons ** (1 / 3)
    return {
        "jellium": {"electrons": electrons, "radius": radius, "surface_width": 0.4},
        "spin": spin,
    } | more


@pytest.mark.parametrize(("spin", "functional"), [(0, "pbe"), ("Auto", "pz"), (0, "lb94")])
def test_a_closed_shell_equals_the_run_without_spin(spin, functional):
    plain, both = (
        tdks.run(tiny(system=sphere(8, own, functional=functional), pulse={"duration": 1}))
        for own in (None, spin)
    )
    assert both.magnetic_moment == 0
    assert both.eigenvalues_down_eV == pytest.approx(plain.eigenvalues_eV, abs=1e-5)
    assert both.summary.get("total_energy_eV") == pytest.approx(
        plain.summary.get("total_energy_eV")
    )
    assert relative_error(both.mean_force_aN, plain.mean_force_aN) < 1e-5


def test_hunds_rule_and_the_spin_density(tmp_path):
    ground = tiny(task="ground-state", **DARK)
    free = tdks.run(ground | {"system": sphere(5, "auto")}, tmp_path)
    assert (free.magnetic_moment, free.warnings) == (3, [])
    assert free.fields["spin_density_e_per_A3"].sum() == pytest.approx(3)
    assert {"spin_density.cube", "spin_density.png"} <= {path.name for path in tmp_path.iterdir()}
    mirrored, doublet = (tdks.run(ground | {"system": sphere(5, spin)}) for spin in (-3, 1))
    assert mirrored.eigenvalues_down_eV == pytest.approx(free.eigenvalues_up_eV, abs=1e-5)
    assert doublet.total_energy_eV > free.total_energy_eV + 0.1
    assert 'system.spin = "auto"' in doublet.warnings[0]


def test_the_hydrogen_atom_against_nist():
    """Kotochigova et al., Phys. Rev. A 55, 191 (1997): −0.268975 and −0.478671 hartree."""
    result = tdks.ground_state(Atoms("H"), spin=1, functional="lda_x+lda_c_vwn")
    assert result.eigenvalues_up_eV == pytest.approx([-7.319], abs=0.04)
    assert result.total_energy_eV == pytest.approx(-13.025, abs=0.06)
    assert result.eigenvalues_down_eV == []


@pytest.mark.slow
def test_oxygen_is_a_triplet_by_itself():
    tables = {"grid": {"domain": "atoms"}, "ground_state": {"tolerance": 1e-3}}
    oxygen = Atoms("O2", [[0, 0, 0], [0, 0, 1.208]])
    result = tdks.ground_state(oxygen, spin="auto", functional="pbe", **tables)
    assert result.magnetic_moment == 2
    assert result.eigenvalues_up_eV[-1] == pytest.approx(-6.826, abs=0.15)  # PySCF, aug-cc-pVTZ
    assert result.eigenvalues_down_eV[-1] == pytest.approx(-11.70, abs=0.15)


@pytest.mark.parametrize(
    "system",
    [sphere(5, 3, functional="pbe"), sphere(1, -1), sphere(3, 1)],
    ids=["quartet", "one empty spin", "partly filled"],
)
def test_pulse_kick_and_response_give_one_force(system):
    driven = tdks.run(tiny(system=system, source=LIGHT, pulse={"duration": 2}))
    for method, changes in (("kick", {}), ("response", {"propagation": None})):
        pulse = {"energy": None, "duration": 2}
        other = tdks.run(
            spectrum([2.0], method, system=system, source=LIGHT, pulse=pulse, **changes)
        )
        assert relative_error(other.mean_force_aN[0], driven.mean_force_aN) < 0.01


def test_the_energy_that_stays_is_the_work_of_the_light():
    light = {
        "system": sphere(5, 3),
        "source": [UNIFORM | {"intensity": 1e10}],
        "pulse": {"energy": 2.5},
    }
    closed = tdks.run(tiny(**light, grid={"box": 22}, propagation={"time_step": 0.01}))
    lined = tdks.run(tiny(**light, grid={"box": 22}, absorber={"width": 2, "strength": 0.1}))
    assert lined.absorbed_energy_eV == pytest.approx(closed.absorbed_energy_eV, rel=0.01)


@pytest.mark.usefixtures("no_figures")
def test_a_map_and_a_resumed_solve(tmp_path):
    light = {"system": sphere(5, "auto", functional="pbe"), "source": LIGHT}
    scanned = tdks.run(force_map({"y": [9, 10]}, [1.5], **light))
    settings = spectrum([1.5], "response", **light, pulse=None, propagation=None)
    settings["spectrum"]["damping"] = 0.3
    with pytest.raises(tdks.ComputationError, match="did not converge"):
        tdks.run(settings | {"spectrum": settings["spectrum"] | {"max_iterations": 4}}, tmp_path)
    direct = tdks.run(settings, tmp_path, resume=True)
    assert "resumed at iteration 4" in (tmp_path / "run.log").read_text()
    force = scanned.tables["force_map"]["force_y_aN"][0]
    assert force == pytest.approx(direct.mean_force_aN[0][1], rel=0.02)
    with pytest.raises(tdks.InputError, match=r"system\.spin was"):
        tdks.run(settings | {"system": sphere(5, 1, functional="pbe")}, tmp_path, resume=True)


def test_an_open_shell_has_the_same_line_by_casida_and_by_response():
    system = sphere(5, 3)
    states = tdks.run(tiny(task="excitations", system=system, excitations={"states": 3}, **DARK))
    table = {"method": "response", "energies": [1.4, 1.65], "axes": "x", "broadening": 0.03}
    lines = tdks.run(tiny(task="absorption", system=system, spectrum=table, **DARK))
    assert states.multiplicity is None
    assert states.energies_eV == pytest.approx(lines.peaks_eV * 3, abs=0.005)
    assert states.oscillator_strengths == pytest.approx(lines.peak_strengths * 3, rel=0.03)


def test_a_closed_shell_with_spin_has_singlets_and_triplets():
    def lines(system, count, **table):
        table |= {"states": count}
        return tdks.run(
            tiny(task="excitations", system=system, excitations=table, **DARK)
        ).energies_eV

    singlet, triplet = (lines(sphere(2, 0), 1, multiplicity=own) for own in ("singlet", "triplet"))
    assert singlet == pytest.approx(lines(sphere(2, None), 1), abs=1e-4)
    assert triplet[0] < singlet[0] - 0.5


def test_the_triplet_of_hydrogen_against_pyscf():
    from pyscf import dft, gto

    solver = dft.RKS(gto.M(atom="H 0 0 0; H 0 0 1", basis="aug-cc-pvtz", verbose=0), xc="pbe")
    solver.grids.level = 0
    expected = solver.run().TDDFT().run(singlet=False, nstates=1).e[0] * 27.2114
    result = tdks.excitations(
        Atoms("H2", [[0, 0, 0], [0, 0, 1]]),
        functional="pbe",
        grid={"spacing": 0.2, "domain": "atoms"},
        excitations={"states": 1, "empty_states": 2, "multiplicity": "Triplet"},
    )
    assert result.energies_eV == pytest.approx([expected], abs=0.08)
    assert result.oscillator_strengths == [0]


@pytest.mark.parametrize(
    ("system", "table", "message"),
    [
        (sphere(8, 1), {}, "not S or 2S"),
        (sphere(5, 0.5), {}, "use 1, 3"),
        (sphere(2, 4), {}, "only 2 electrons"),
        (sphere(8, "triplet"), {}, 'system.spin: must be .* "auto"'),
        (sphere(8, True), {}, "system.spin: must be"),
        (sphere(5, None), {}, 'set system.spin = "auto"'),
        (sphere(8, 2), {"multiplicity": "triplet"}, "closed shell"),
        (sphere(8, None), {"multiplicity": "triplet", "densities": [[0, 1]]}, "no transition"),
    ],
)
def test_refusals(system, table, message):
    with pytest.raises(tdks.InputError, match=message):
        plan(tiny(task="excitations", system=system, excitations=table, **DARK))
