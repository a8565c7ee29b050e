"""Options drawn together at random, against what must hold for any of them."""

import numpy as np
import pytest
from ase import Atoms
from support import relative_error

import parallel_tdks as tdks
from parallel_tdks.parallel.world import world

pytestmark = [
    pytest.mark.mpi,
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

# All keep their shape in the mirror y → −y.
SYSTEMS = [
    (tdks.Jellium(2, 2.1, 0.4), 0, 1.0),
    (tdks.Jellium(4, 2.7, 0.4), 0, 1.0),  # an open shell
    (tdks.Jellium(9, 3.4, 0.4), 1, 1.0),
    (Atoms("LiH", [[0, 0, 0], [0.96, 0, 1.28]]), 0, 0.65),
    (Atoms("Na2Li", [[0, 0, 0], [3, 0, 0], [1, 0, 2.7]]), 1, 0.8),
    (Atoms("NaMg", [[0, 0, 0], [0, 0, 3.4]]), 0, 0.8),  # an odd count
]
STEP, DURATION = 0.006, 1.8


def draw(seed):
    rng, ranks = np.random.default_rng([seed, world().size]), world().size
    system, charge, spacing = SYSTEMS[seed % len(SYSTEMS)]
    slabs = int(rng.choice([n for n in (1, 2) if ranks % n == 0]))
    tables = {
        "charge": charge,
        "grid": {
            "spacing": spacing,
            "vacuum": 3.5,
            "domain": rng.choice(["box", "sphere", "atoms"]),
        },
        "propagation": {"time_step": STEP, "method": rng.choice(["verlet", "taylor"])},
        "parallel": {"slabs": slabs, "ensembles": 1},
    }
    if (seed + seed // len(SYSTEMS) + ranks) % 2:
        tables["absorber"] = {"width": 2.0, "strength": rng.uniform(5, 20)}
    sources = [{"kind": "dipole", "position": [1, 0, 9], "moment": [3e-4, 0, 5e-4], "width": 1}]
    if rng.random() < 0.5:
        sources += [{"kind": "uniform", "polarization": [1, 0, 1], "intensity": 1, "phase": 50}]
    return system, tables, sources, rng.uniform(2, 5), rng.random() < 0.5


@pytest.mark.parametrize("seed", {1: range(12), 2: range(4), 3: (4, 5)}.get(world().size, [0]))
def test_what_must_always_hold(seed, shared_folder):
    system, tables, sources, energy, resumes = draw(seed)

    def run(task, duration, **more):
        given = tables | more | {"out": shared_folder / task.__name__, "resume": True}
        for share in (0.4, 1)[not resumes or task is tdks.force_spectrum :]:
            given["propagation"] = tables["propagation"] | {"duration": share * duration}
            result = task(system, **given)
        return result

    light = {"sources": sources, "pulse": {"duration": DURATION, "energy": energy}}
    driven = run(tdks.pulse, DURATION, **light, output={"snapshots": []})
    kicked = run(tdks.force_spectrum, DURATION, **light, spectrum={"method": "kick"})
    assert relative_error(kicked.mean_force_aN[0], driven.mean_force_aN) < 3e-3
    assert abs(driven.mean_force_aN[1]) < 1e-3 * np.linalg.norm(driven.mean_force_aN)

    if "absorber" not in tables:
        given = {key: table for key, table in tables.items() if key != "propagation"}
        solved = tdks.force_spectrum(system, **given, **light, spectrum={"method": "response"})
        assert relative_error(solved.mean_force_aN[0], driven.mean_force_aN) < 0.01

    spectrum = run(tdks.absorption, DURATION, spectrum={"axes": "z"})
    strength = spectrum.tables["absorption"]["strength_per_eV"]
    assert strength.min() > -2e-3 * strength.max()
    assert spectrum.oscillator_sum == pytest.approx(spectrum.oscillator_sum_expected, rel=5e-3)
    if isinstance(system, tdks.Jellium):
        assert spectrum.oscillator_sum == pytest.approx(spectrum.electrons, rel=0.02)

    strong = {"kind": "uniform", "polarization": [0, 0, 1], "intensity": 1e10}
    heated = tdks.pulse(system, **tables, **light | {"sources": [strong]})
    series = heated.tables["time_series"]
    times, dipole = series["time_fs"], series["dipole_z_eA"]
    peak = np.sqrt(2 * 1e14 / (8.8541878e-12 * 299792458)) * 1e-10  # V/Å
    field = peak * np.sin(np.pi * times / DURATION) ** 2 * np.sin(energy * times / 0.65821196)
    assert heated.absorbed_energy_eV == pytest.approx(np.trapezoid(field, dipole), rel=5e-3)
    assert heated.summary.get("escaped_energy_eV", 0) < heated.absorbed_energy_eV
