import copy

import pytest
from ase import Atoms
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    DIPOLE,
    TINY,
    UNIFORM,
    WATER,
    array_input,
    plan,
    planned_run,
    spectrum,
    tiny,
    two_level,
    write_input,
)

from parallel_tdks import InputError
from parallel_tdks.atoms.troullier_martins import generate
from parallel_tdks.atoms.upf import format_upf
from parallel_tdks.run.plan import Context
from parallel_tdks.run.planning import Request, make_plan

MOLECULE = {"task": "ground-state", "system": {"structure": "water.xyz"}}


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (tiny(task="puls"), "task: .*did you mean pulse"),
        (tiny(task=None), "task: is missing"),
        (tiny(gird={}), "gird: .*did you mean grid"),
        (tiny(grid={"spaceing": 1}), "grid.spaceing: .*did you mean spacing"),
        (tiny(source=[DIPOLE, UNIFORM | {"intensty": 1}]), r"source\[2\].intensty: .*intensity"),
        (tiny(source=[{"kind": "laser"}]), r'source\[1\]: .*"dipole", "uniform" or "file"'),
        (tiny(source=[DIPOLE | {"moment": [0, 0, 0]}]), r"source\[1\].moment: is zero"),
        (tiny(source=[DIPOLE | {"position": [0, 9]}]), r"source\[1\].position: must be three"),
        (tiny(source=[UNIFORM | {"ellipticity": 1}]), "direction: is missing"),
        (tiny(source=[UNIFORM | {"ellipticity": 1, "direction": [1, 1, 0]}]), "right angles"),
        (tiny(source=None), "source: is missing"),
        (tiny(pulse={"energy": None}), "pulse.energy: is missing"),
        (tiny(pulse={"duration": "3 eV"}), "pulse.duration: 'eV' is not a unit of time; use fs"),
        (tiny(pulse={"fwhm": 1}), "pulse.fwhm: belongs to"),
        (tiny(pulse={"energy": 800}), "cannot follow light"),
        (tiny(pulse={"duration": 1e8}), "pulse.duration: .*time steps"),
        (tiny(grid={"spacing": -1}), "grid.spacing: must be greater"),
        (tiny(grid={"spacing": float("nan")}), "grid.spacing: .*finite"),
        (tiny(grid={"spacing": 0.5, "box": 6}), "grid.box: the jellium reaches outside"),
        (tiny(grid={"spacing": 0.01}), "limits of 8 to 1200"),
        (
            tiny(grid={"spacing": 0.02}, propagation={"time_step": None}),
            "memory: .*GB.*larger grid.spacing",
        ),
        (tiny(propagation={"time_step": 0.05}), "time_step: .*stability limit.*; use 0.02"),
        (tiny(absorber={"width": 6}), "absorber.width: the layer covers"),
        (tiny(parallel={"slabs": 2}), "parallel: slabs = 2 cannot use 1 rank.*Start 2"),
        (tiny(parallel={"slabs": 5}), "parallel.slabs: .*at most 4"),
        (tiny(parallel={"orbital_groups": 5}), "parallel.orbital_groups: .*at most 4"),
        (tiny(system={"charge": 8}), "system.charge: 8 leaves 0 electrons"),
        (tiny(system={"structure": "a.xyz"}), "exactly one of structure, jellium"),
        (tiny(output={"snapshots": [9]}), "output.snapshots: the run ends"),
        (tiny(ground_state={"file": "nowhere"}), "ground_state.file: .*does not exist"),
        (spectrum({"start": 1, "stop": 2, "step": 0}), "spectrum.energies: needs a positive step"),
        (spectrum({"start": 1, "stop": 2}), "spectrum.energies: needs exactly"),
        (spectrum([1, 1]), "given twice"),
        (spectrum([1], "kick", source=[DIPOLE | {"retarded": True}]), 'use "pulses"'),
        (
            spectrum([1], scan={"positions": [[0, 9, 0]]}, source=[UNIFORM]),
            "no tip, dipole or file",
        ),
        (MOLECULE, "system.structure: .*water.xyz: cannot be read"),
    ],
)
def test_bad_input_names_the_key_and_the_mend(changed, message):
    with pytest.raises(InputError, match=message):
        plan(changed)


def plan_file(path):
    return make_plan(Request(path), Context(path.parent))


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: ("# Å\n" + text).encode("cp1252"),
        lambda text: text.replace("\n", "\r\n\r\n").encode(),
        lambda text: text.upper().encode(),
        lambda text: (
            text.replace("spacing = 1.0", 'spacing = "0.1 nm"').replace("0.015", '"15 as"').encode()
        ),
    ],
)
def test_inputs_as_people_save_them(tmp_path, resave):
    path = write_input(tmp_path, TINY)
    expected = plan_file(path).identity
    path.write_bytes(resave(path.read_text()))
    assert plan_file(path).identity == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("task = pulse", "line 1.*quotes"),
        ("[grid]\nspacing = 0,5", "line 2.*with a point"),
        ("#" * 2_000_000, "limit"),
    ],
    ids=["quotes", "comma", "size"],
)
def test_broken_toml(tmp_path, text, message):
    (tmp_path / "in.toml").write_text(text)
    with pytest.raises(InputError, match=f"in.toml.*{message}"):
        plan_file(tmp_path / "in.toml")


def test_settings_without_effect_are_reported():
    assert (
        "does not use pulse, propagation, output.snapshots, source"
        in plan(tiny(task="ground-state")).remarks.warnings[0]
    )
    assert "pulse.energy" in plan(spectrum([1, 2], pulse={})).remarks.warnings[0]
    assert not plan(TINY).remarks.warnings


@pytest.mark.parametrize(
    ("atoms", "grid", "message"),
    [
        (Atoms("Eu"), {}, "Eu has no built-in potential"),
        (Atoms("H2", [[0, 0, 0], [9, 0, 0]]), {"box": 8}, "atom 1 lies outside the box"),
        (Atoms("O"), {"spacing": 0.7}, "cannot resolve these atoms"),
    ],
)
def test_bad_molecules(atoms, grid, message):
    with pytest.raises(InputError, match=message):
        plan(MOLECULE | {"grid": grid}, atoms)


def test_paths_are_relative_to_the_input_and_functionals_are_compared(tmp_path):
    (tmp_path / "water.xyz").write_text(WATER)
    (tmp_path / "O.dat").write_text(format_upf(generate("O", "pw"), "pw"))
    system = {"structure": "water.xyz", "pseudopotentials": {"o": "O.dat"}}
    planned = plan_file(write_input(tmp_path, MOLECULE | {"system": system}))
    assert (planned.identity["system.functional"], planned.remarks.warnings) == ("pw", ())
    remarks = plan_file(
        write_input(tmp_path, MOLECULE | {"system": system | {"functional": "PZ"}})
    ).remarks
    assert "made with the functional Perdew-Wang" in remarks.warnings[0]


@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 11, 60, 97, 4096])
def test_any_rank_count_has_a_layout(ranks):
    layout = plan(spectrum([1, 2, 3, 4, 5]), ranks=ranks).execute.__self__.layout
    assert (layout.ranks, layout.slabs <= 4, layout.ensembles <= 5) == (ranks, True, True)


def test_default_time_step_is_just_inside_the_limit():
    step = planned_run(
        tiny(pulse={"energy": 1}, propagation={"time_step": None})
    ).driver.work.stepping.time_step
    with pytest.raises(InputError, match="stability limit"):
        plan(tiny(propagation={"time_step": f"{1.15 * step} au"}))


def keys_of(value, path=()):
    items = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    return [found for key, item in items for found in [(*path, key), *keys_of(item, (*path, key))]]


def everything(task):
    tables = {
        "scan": {"strengths": [1], "positions": [[0, 9, 0]]},
        "absorber": {"width": 1},
        "parallel": {"slabs": 1},
    }
    spectrum = {"energies": {"start": 1, "stop": 2, "step": 1}, "broadening": 1}
    sources = [
        dict(DIPOLE, width=1, position=[0, 9, 0], moment=[1, 0, 0]),
        dict(UNIFORM, polarization=[1, 0, 0]),
    ]
    return tiny(task=task, system={"charge": 0}, source=sources, spectrum=spectrum, **tables)


SCALARS = (
    st.floats()
    | st.integers()
    | st.booleans()
    | st.text(max_size=6)
    | st.sampled_from([0, -1, 1e-300, 1e25])
)


INPUTS = [
    *map(everything, ("pulse", "absorption", "force-spectrum")),
    tiny(task="excitations", excitations={"states": 2, "empty_states": 3, "densities": [[0, 1]]}),
    array_input(
        monomer=two_level(),
        shape="ring",
        count=3,
        distance=9,
        rotation=[0, 0, 0],
        states=2,
        method="full",
    )
    | {
        "field": {"radius": 2, "width": 1, "maps": [1], "centre": [0, 0, 0]},
        "propagation": {"duration": 5},
    },
    {
        "task": "cage-response",
        "system": {"cage": "C20", "bonds": [1.4, 1.4], "charge": 0},
        "tight_binding": {
            "on_site": {"C": {"s": -7, "p": 0}},
            "ss_sigma": -3,
            "cutoff": 1.7,
            "exponent": 2,
        },
        "response": {
            "multipoles": [1],
            "energies": [1, 2],
            "broadening": 1,
            "momenta": [1],
            "axis": [0, 0, 1],
        },
        "loss": {"beam_energy": 900, "angle": 1, "cone": 1},
    },
    {
        "task": "thermal",
        "cluster": {
            "element": "K",
            "atoms": 4,
            "potential": {"cohesive_energy": 1, "p": 9, "q": 3, "distance": 4},
        },
        "thermal": {
            "temperatures": [100],
            "duration": 1000,
            "equilibration": 0,
            "time_step": 1,
            "seed": 0,
        },
    },
    {
        "task": "nuclear-correlation",
        "nuclei": {"protons": [8], "depth": 50, "radius": 1.2, "diffuseness": 0.6, "pairing": 12},
    },
]


@pytest.mark.parametrize("sound", INPUTS, ids=lambda sound: sound["task"])
@settings(max_examples=150)
@given(
    st.data(),
    SCALARS
    | st.lists(SCALARS, max_size=3)
    | st.dictionaries(st.text(max_size=3), SCALARS, max_size=2),
)
def test_any_value_gives_a_plan_or_a_message(sound, data, value):
    *path, last = data.draw(st.sampled_from(keys_of(sound)))
    table = changed = copy.deepcopy(sound)
    for key in path:
        table = table[key]
    table[last] = value
    try:
        outcome = plan(changed).remarks.rows
    except InputError as error:
        outcome = ": " in str(error)
    assert outcome
