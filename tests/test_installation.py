"""Machines without MPI or locks, and files that others hold open."""

import errno
import fcntl
import json
import os
import subprocess

import h5py
import pytest
from support import (
    WITHOUT_MPI,
    absorption,
    array_input,
    command,
    spectrum,
    tiny,
    two_level,
)

import parallel_tdks as tdks

GROUND = tiny(task="ground-state", pulse=None, source=None, propagation=None, output=None)
H2 = "HETATM    1  H1  UNL     1       0.000   0.000   0.000\n"


@pytest.mark.slow
def test_every_task_without_an_mpi_library_or_a_unicode_locale(tmp_path):
    (tmp_path / "h2.pdb").write_text(H2 + H2.replace("0.000\n", "0.740\n"))
    (tmp_path / "POSCAR").write_text("\n1\n9 0 0\n0 9 0\n0 0 9\nH\n2\nCartesian\n0 0 0\n0 0 .74\n")
    tdks.save_monomer(tmp_path / "monomer.h5", two_level())
    hydrogen = {"grid": {"spacing": 0.5, "box": 8}}
    inputs = [
        {"task": "ground-state", "system": {"structure": "h2.pdb"}, **hydrogen},
        {"task": "excitations", "system": {"structure": "POSCAR"}, "excitations": {"states": 1}}
        | hydrogen,
        tiny(output={"snapshots": [1]}),
        absorption(spectrum={"axes": "x"}, propagation={"duration": 2}),
        spectrum([1, 2], "kick"),
        array_input(monomer="monomer.h5", shape="dimer", distance=10),
        {"task": "cage-response", "system": {"cage": "C20"}, "response": {"multipoles": 1}},
        {
            "task": "thermal",
            "cluster": {"atoms": 4, "hops": 2},
            "thermal": {"temperatures": 100, "duration": 1000, "frames": 2},
        },
        {"task": "nuclear-correlation", "nuclei": {"protons": 2}},
    ]
    script = (
        "import json, sys, parallel_tdks as tdks\n"
        "for n, given in enumerate(json.loads(sys.argv[1])): print(tdks.run(given, str(n)).status)"
    )
    done = subprocess.run(
        command("-c", script, json.dumps(inputs)),
        cwd=tmp_path,
        env=os.environ | WITHOUT_MPI | {"LC_ALL": "C", "PYTHONUTF8": "0"},
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["done"] * len(inputs), done.stderr


@pytest.mark.usefixtures("no_figures")
def test_a_file_system_without_locks(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.raises(tdks.InputError, match="TDKS_NO_LOCK"):
        tdks.run(GROUND, tmp_path)
    monkeypatch.setenv("TDKS_NO_LOCK", "1")
    assert tdks.run(GROUND, tmp_path).status == "done"


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_results_that_a_notebook_holds_open(tmp_path, mode):
    energy = tdks.run(GROUND, tmp_path).total_energy_eV
    with h5py.File(tmp_path / "results.h5", mode), h5py.File(tmp_path / "ground_state.h5"):
        assert tdks.load_results(tmp_path).total_energy_eV == energy
        assert tdks.run(GROUND, tmp_path, resume=True).total_energy_eV == energy


def test_a_file_that_may_not_be_read_is_not_called_damaged(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(type(tmp_path), "open", refuse)
    with pytest.raises(tdks.InputError, match=r"cannot be read \(Permission denied\)$"):
        tdks.load_results(tmp_path)
