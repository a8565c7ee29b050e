import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from support import (
    DEFAULT_STEPS,
    DIPOLE,
    UNIFORM,
    absorption,
    plan,
    relative_error,
    spectrum,
    tiny,
    vectors,
)

import parallel_tdks as tdks
from parallel_tdks.drivers import watch
from parallel_tdks.drivers.jobs import Job

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
LONG, SHORT = DEFAULT_STEPS, {"time_step": 0.002}
OPEN_SHELL = {"jellium": {"electrons": 5, "radius": 2.9, "surface_width": 0.4}}


def dipoles(result):
    return vectors(result.tables["time_series"], "dipole_{}_eA")


def chosen(settings):
    remarks = plan(settings).remarks
    return remarks.values["propagation.method"], remarks.values["propagation.time_step"], remarks


def test_the_method_follows_the_input():
    fine = {"grid": {"box": 15, "spacing": 0.5}, "pulse": {"duration": 10}}
    method, step, _ = chosen(tiny(propagation=LONG, **fine))
    assert method == "cayley"
    for given in (0.002, 0.015):  # The second is past Verlet's limit.
        assert chosen(tiny(propagation=LONG | {"time_step": given}, **fine))[:2] == (
            "cayley",
            given,
        )
    demanding = tiny(propagation=LONG | {"time_step": 0.006}, harmonics={"max_order": 40}, **fine)
    assert chosen(demanding)[0] == "verlet"
    assert chosen(tiny(propagation=LONG, harmonics={"max_order": 5}, **fine))[1] < step
    method, _, remarks = chosen(
        tiny(propagation=LONG | {"method": "cayley"}, harmonics={"max_order": 40}, **fine)
    )
    assert method == "verlet"
    assert "the run takes Verlet's" in " ".join(remarks.warnings)
    remarks = chosen(tiny(propagation={"method": "cayley", "time_step": 0.06}, **fine))[2]
    assert "too long for light of 2 eV" in " ".join(remarks.warnings)
    with pytest.raises(tdks.InputError, match="plasma frequency"):
        plan(tiny(propagation={"method": "cayley", "time_step": 0.5}))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"system": OPEN_SHELL},
        {
            "system": OPEN_SHELL | {"spin": 1},
            "absorber": {"width": 2},
            "source": [DIPOLE | {"moment": [0, 1, 0]}],
        },
    ],
    ids=["weak", "fractional", "spin and absorber"],
)
def test_forces_and_energies_are_verlets(changes):
    common = changes | {
        "grid": {"box": [15.4, 14.7, 14], "spacing": 0.7},
        "pulse": {"energy": 2.6, "duration": 6},
    }
    long, short = (
        tdks.run(tiny(propagation=each, **common)) for each in (LONG, {"time_step": 0.004})
    )
    assert long.input["propagation"]["method"] == "cayley"
    assert relative_error(long.mean_force_aN, short.mean_force_aN) < 0.01
    assert long.absorbed_energy_eV == pytest.approx(short.absorbed_energy_eV, rel=0.01)


def test_mirror_planes_change_nothing(monkeypatch):
    """Ammonia's degenerate orbitals come in any orientation, and must be turned first."""
    atoms = molecule("NH3")
    atoms.positions[2] = atoms.positions[3] * [-1, 1, 1]

    def run():
        source = {"kind": "dipole", "position": [0, 1, 5], "moment": [0, 1, 1]}
        tables = {"grid": {"vacuum": 2.5}, "absorber": {"width": 1}, "sources": [source]}
        return tdks.pulse(atoms, pulse={"energy": 3, "duration": 1.5}, **tables)

    folded = run()
    monkeypatch.setattr(Job, "with_mirrors", lambda job, _: job)
    assert not dipoles(folded)[:, 0].round(12).any()
    assert relative_error(dipoles(folded), dipoles(whole := run())) < 1e-4
    assert folded.absorbed_energy_eV == pytest.approx(whole.absorbed_energy_eV, rel=1e-3)


def test_single_precision_is_clean_in_the_weakest_light():
    def force(moment):
        source = DIPOLE | {"moment": [moment, 0, 0]}
        settings = tiny(source=[source], grid={"spacing": 0.8}, propagation={"method": "cayley"})
        return tdks.run(settings).tables["time_series"]["force_y_aN"] / moment**2

    assert relative_error(force(1e-5), force(1e-4)) < 1e-4


def test_a_long_kick_does_not_drift():
    """Far apart, two molecules have orbitals of one level with a large dipole between them."""
    atoms = Atoms("H4", [[0, 0, 0], [0.5, 0.5, 0.2], [5, 0, 0], [5.2, 0.1, 0.7]])
    tables = {"grid": {"vacuum": 2.2, "spacing": 0.33, "domain": "atoms"}}
    wanted = {"axes": "x", "energies": [1, 5]}
    kicked = tdks.absorption(
        atoms, spectrum=wanted | {"method": "kick"}, propagation={"duration": 40}, **tables
    )
    solved = tdks.absorption(
        atoms, spectrum=wanted | {"method": "response", "tolerance": 1e-3}, **tables
    )
    assert kicked.input["propagation"]["method"] == "cayley"
    assert kicked.polarizability_A3[0] == pytest.approx(solved.polarizability_A3[0], rel=5e-3)


def test_a_strong_dipole_shortens_the_step_only_where_it_reaches_the_box():
    def step(height):
        source = DIPOLE | {"position": [0, 0, height], "moment": [0, 0, 300], "width": 0.5}
        return chosen(tiny(propagation=LONG, source=[source]))[1]

    assert step(60) > 5 * step(1)


@pytest.mark.slow
def test_an_occupied_pair_at_a_line_does_not_grow():
    """Nitrogen's two lowest orbitals lie 15 eV apart, where it also absorbs."""
    result = tdks.pulse(
        Atoms("N2", [[0, 0, 0], [0, 0, 1.1]]),
        grid={"vacuum": 2.8},
        sources=[DIPOLE | {"position": [0, 0, 7], "moment": [0, 0, 3]}],
        pulse={"energy": 1.5, "duration": 5},
        propagation={"duration": 120, "method": "cayley", "time_step": 0.0055},
    )
    energies, dark = result.tables["energy"]["energy_eV"], result.tables["energy"]["time_fs"] > 5
    assert np.ptp(energies[dark]) < 1e-3 * np.ptp(energies[~dark])


def test_lines_hold_within_10_meV():
    def line(method):
        wanted = {"axes": "x", "energies": {"start": 2, "stop": 4, "step": 0.01}, "method": method}
        settings = absorption(
            spectrum=wanted, grid={"spacing": 0.8}, propagation=LONG | {"duration": 12}
        )
        return tdks.run(settings).peaks_eV[0]

    assert line("kick") == pytest.approx(line("response"), abs=0.01)


def test_a_run_goes_on_with_its_method_and_its_step(tmp_path):
    settings = tiny(
        grid={"spacing": 0.8}, absorber={"width": 2}, propagation=LONG | {"duration": 1}
    )
    assert tdks.run(settings, tmp_path).input["propagation"]["method"] == "cayley"
    del settings["propagation"]["duration"]
    assert (
        relative_error(
            dipoles(tdks.run(settings, tmp_path, resume=True)), dipoles(tdks.run(settings))
        )
        < 1e-5
    )
    assert "resumed at step" in (tmp_path / "run.log").read_text()


def test_jobs_with_other_mirror_planes_share_a_run():
    places, changes = (
        [[0, 9, 0], [2, 9, 1], [0, 9, 2]],
        {"grid": {"spacing": 0.8}, "propagation": LONG},
    )
    together = tdks.run(spectrum([2], scan={"positions": places}, **changes)).mean_force_aN
    alone = tdks.run(spectrum([2], scan={"positions": places[2:]}, **changes)).mean_force_aN
    assert relative_error(together[2], alone[0]) < 1e-5


def test_an_instability_ends_the_run_with_its_cause(monkeypatch):
    settings = tiny(
        pulse={"energy": 0.3, "duration": 100},
        source=[UNIFORM],
        propagation={"method": "cayley", "time_step": 0.17},
    )
    with pytest.raises(tdks.ComputationError, match="plasma frequency limits the step"):
        tdks.run(settings)
    monkeypatch.setattr(watch, "plasma_limit", lambda _: 20.0)
    monkeypatch.setattr("parallel_tdks.planning.work.stepping.plasma_limit", lambda _: 20.0)
    settings["propagation"]["time_step"] = 0.45
    with pytest.raises(tdks.ComputationError, match=r"unstable; the step is near the plasma"):
        tdks.run(settings)


def test_a_scan_of_delays_gives_ramseys_fringes():
    """Two equal weak pulses leave 2 + 2 cos ωτ times the energy of one in a line at ω."""
    pair = {"jellium": {"electrons": 2, "radius": 2.2}}
    common = {"system": pair, "grid": {"box": 11, "spacing": 1}, "propagation": LONG}
    line = tdks.run(absorption(spectrum={"axes": "x", "method": "response"}, **common)).peaks_eV[0]
    common |= {"pulse": {"energy": line, "duration": 10}}
    delays = [-1.2, 0, 0.4, 0.8]
    scanned = tdks.run(tiny(source=[UNIFORM] * 2, scan={"delays": delays}, **common))
    one = tdks.run(tiny(source=[UNIFORM], **common)).absorbed_energy_eV
    fringes = 2 + 2 * np.cos(line / 0.6582 * np.array(delays))
    assert np.array(scanned.absorbed_energy_eV) / one == pytest.approx(fringes, abs=0.04)
    alone = tdks.run(tiny(source=[UNIFORM | {"delay": 1.2}, UNIFORM], **common))
    assert scanned.absorbed_energy_eV[0] == pytest.approx(alone.absorbed_energy_eV, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scan": {"delays": [0, 1]}}, "add a second"),
        ({"scan": {"delays": [1, 1]}, "source": [DIPOLE] * 2}, "given twice"),
        ({"scan": {"delays": [1], "source": 3}, "source": [DIPOLE] * 2}, "from 1 to 2"),
        ({"source": [UNIFORM | {"field": 1}]}, "intensity already sets it"),
        ({"source": [UNIFORM | {"intensity": "1 mV/cm"}]}, "not a unit of intensity"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(tdks.InputError, match=message):
        plan(tiny(**changes))


@pytest.mark.parametrize("given", [{"field": "1 V/nm"}, {"field": 0.1}, {"intensity": "10 MV/cm"}])
def test_terahertz_and_fields_are_units(given):
    source = {"kind": "uniform", "polarization": [1, 0, 0]} | given
    resolved = plan(tiny(source=[source], pulse={"energy": "1 THz"})).remarks.as_input()
    assert resolved["pulse"]["energy"] == pytest.approx(4.135668e-3)
    assert resolved["source"][0]["intensity"] == pytest.approx(1.32721e11, rel=1e-5)


def test_the_absorbers_longest_pause_takes_as_many_electrons(monkeypatch):
    def lost(orbitals_to_a_step):
        monkeypatch.setattr(
            "parallel_tdks.real_time.absorber._ORBITALS_TO_A_STEP", orbitals_to_a_step
        )
        light = {"source": [UNIFORM], "pulse": {"energy": 7, "duration": 4}, "grid": {"box": 24}}
        stepping = {"method": "cayley", "time_step": 0.01, "duration": 8}
        return tdks.run(tiny(absorber={}, propagation=stepping, **light)).lost_electrons

    assert lost(0.1) == pytest.approx(lost(20), rel=0.01)
