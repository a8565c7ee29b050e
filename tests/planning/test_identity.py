"""Saved work is reused only for what it was made for, and a refusal names what the user wrote."""

import json
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from support import DEFAULT_STEPS, plan, tiny

import parallel_tdks as tdks
from parallel_tdks.atoms.files import read_pseudopotential
from parallel_tdks.atoms.pseudopotential import Pseudopotential
from parallel_tdks.planning.scan.field_files import Samples
from parallel_tdks.run.fingerprint import fingerprint
from parallel_tdks.run.identity import first_difference

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

GTH = "H GTH-LDA\n{} {}\n{} 1 {}\nNLCC 1\n{} 1 {}\n2\n{} 2 {} {}\n{}\n{} 1 {}\n"
NUMBERS = [1, 0, 0.4, -1.0, 0.5, 0.01, 0.4, 0.5, 0.1, 0.2, 0.5, 0.1]
H2 = Atoms("H2", [[0, 0, 0], [0, 0, 0.74]])
GRID = {"spacing": 0.4, "box": 6}


def changed(index):
    numbers = NUMBERS.copy()
    numbers[index] *= 1.001
    return numbers if index > 1 else [0.9, 0.1, *NUMBERS[2:]]


def hydrogen(folder, out, numbers=NUMBERS, **options):
    (folder / "H.gth").write_text(GTH.format(*numbers))
    files = {"H": folder / "H.gth"}
    return tdks.ground_state(H2, pseudopotentials=files, grid=GRID, out=folder / out, **options)


def test_every_number_of_a_pseudopotential_is_in_its_digest(tmp_path):
    digests = set()
    for numbers in [NUMBERS, *map(changed, range(1, len(NUMBERS)))]:
        (tmp_path / "H.gth").write_text(GTH.format(*numbers))
        digests.add(read_pseudopotential(tmp_path / "H.gth", "H").digest())
    assert len(digests) == len(NUMBERS)


def test_a_ground_state_is_checked_against_the_hamiltonian(tmp_path, monkeypatch):
    monkeypatch.setattr(Pseudopotential, "digest", lambda self: "the same")
    wider = [*NUMBERS[:6], 0.8, *NUMBERS[7:]]
    first, second = hydrogen(tmp_path, "a"), hydrogen(tmp_path, "b", wider)
    assert second.eigenvalues_eV[0] - first.eigenvalues_eV[0] > 1
    with pytest.raises(tdks.InputError, match="not the ground state of this system"):
        hydrogen(tmp_path, "a", wider, resume=True)


def test_a_folder_that_names_only_a_part_of_its_potential_is_refused_and_still_opens(tmp_path):
    energy, key = hydrogen(tmp_path, "a").total_energy_eV, "system.pseudopotentials.H"
    manifest = json.loads((tmp_path / "a/run.json").read_text()) | {"format_version": 1}
    manifest["physics"][key] = manifest["physics"][key].split("-")[0]
    (tmp_path / "a/run.json").write_text(json.dumps(manifest))
    with pytest.raises(tdks.InputError, match=r"pseudopotentials\.H was .*an earlier release"):
        hydrogen(tmp_path, "a", resume=True)
    assert tdks.load_results(tmp_path / "a").total_energy_eV == energy


BASE = {"grid": {"box": None, "vacuum": 4}, "pulse": {"duration": 0.3}, "absorber": {"width": 2}}
BASE["propagation"] = DEFAULT_STEPS
JELLIUM = tiny()["system"]["jellium"]
DIPOLE = tiny()["source"][0]
CHANGES = {
    **{
        f"system.jellium.{key}": {"jellium": JELLIUM | {key: 1.1 * v}} for key, v in JELLIUM.items()
    },
    "system.charge": 1,
    "system.functional": "pw",
    "grid.spacing": 0.5,
    "grid.vacuum": 6,
    "grid.domain": "sphere",
    "ground_state.tolerance": 1e-5,
    "ground_state.temperature": 300,
    "pulse.energy": 2.1,
    "pulse.duration": 0.4,
    "pulse.shape": "gaussian",
    "pulse.phase": 10,
    "propagation.time_step": 0.001,
    "propagation.method": "taylor",
    "absorber.width": 2.05,
    "absorber.strength": 9,
    "source.position": [0, 9.1, 0],
    "source.moment": [0.02, 0, 0],
    "source.width": 2,
    "source.phase": 10,
    "source.retarded": True,
}


def test_each_changed_key_is_refused_by_name(tmp_path):
    tdks.run(tiny(**BASE), tmp_path)
    for key, value in CHANGES.items():
        table, name = key.split(".")[:2]
        change = value if name == "jellium" else {name: value}
        change = [DIPOLE | change] if table == "source" else BASE.get(table, {}) | change
        named = key.replace("source.", r"source\[1\].")
        with pytest.raises(tdks.InputError, match=rf"resumed: .*{named}.*overwrite=True.*out="):
            tdks.run(tiny(**BASE | {table: change}), tmp_path, resume=True)
    assert (
        tdks.run(tiny(**BASE, system={"functional": "LDA"}), tmp_path, resume=True).status == "done"
    )


def test_a_run_under_the_absorber_of_format_1_is_refused_and_still_opens(tmp_path):
    first = tdks.run(tiny(**BASE), tmp_path)
    manifest = json.loads((tmp_path / "run.json").read_text()) | {"format_version": 1}
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    with pytest.raises(tdks.InputError, match="cannot be resumed: its absorber"):
        tdks.run(tiny(**BASE), tmp_path, resume=True)
    assert tdks.load_results(tmp_path).mean_force_aN == first.mean_force_aN


def test_messages_speak_python(tmp_path):
    hydrogen(tmp_path, "a")
    with pytest.raises(tdks.InputError, match=r"resume=True.*overwrite=True.*another out=$"):
        hydrogen(tmp_path, "a")
    with pytest.raises(tdks.InputError, match=r"^charge: "):
        tdks.ground_state(H2, charge=2)
    with pytest.raises(tdks.InputError, match=r"^sources\[1\].moment"):
        tdks.pulse(H2, sources=[DIPOLE | {"moment": [0, 0, 0]}])


def test_every_field_enters_a_fingerprint():
    samples = Samples(np.ones((2, 3), complex), [np.arange(2.0)] * 3)
    changes = [{"values": samples.values * own} for own in (1j, 1 + 1e-6, np.nan)]
    changes += [{"values": samples.values.T}, {"coordinates": [np.arange(2.0) + 1e-5] * 3}]
    digests = {fingerprint(replace(samples, **own)) for own in ({}, *changes)}
    assert len(digests) == 6
    assert fingerprint(replace(samples, values=samples.values * (1 + 1e-13))) in digests


@pytest.mark.parametrize(
    "stated",
    [
        {"grid": {"spacing": 0.25, "projectors": "filtered", "double": True, "vacuum": 4.4}},
        {"grid": {"domain": "sphere"}, "spectrum": {"method": "kick"}},
        {"grid": {"domain": "atoms", "vacuum": 4.1}, "ground_state": {"tolerance": 1e-6}},
        {"system": {"structure": "", "pseudopotentials": {"C": "hard"}}},
        {"propagation": {"method": "taylor", "time_step": 0.0003}, "absorber": False},
    ],
)
def test_keys_that_are_left_out_keep_the_values_of_the_saved_run(stated):
    bare, atoms = {"task": "absorption", "system": {"structure": ""}}, molecule("CH4")
    saved = plan(bare | {"absorber": False} | stated, atoms).identity
    assert first_difference(saved, plan(bare, atoms).identity)
    assert not first_difference(saved, plan(bare, atoms, resumed=saved).identity)


def test_a_resumed_run_may_still_correct_its_defaults():
    settings, atoms = {"task": "excitations", "system": {"structure": ""}}, molecule("CH4")
    first = plan(settings, atoms)
    assert plan(settings, atoms, resumed=first.identity).remarks == first.remarks
    assert "vacuum" in first.remarks.defaults


def test_a_run_that_dropped_the_structures_charge_is_refused_by_name(tmp_path):
    atoms, grid = molecule("H2"), {"spacing": 0.3, "vacuum": 3}
    tdks.ground_state(atoms, grid=grid, out=tmp_path)
    atoms.info["charge"] = 1
    with pytest.raises(tdks.InputError, match=r"resumed: .*(spin|charge).* Its results still open"):
        tdks.ground_state(atoms, grid=grid, out=tmp_path, resume=True)
