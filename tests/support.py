"""Small systems and the ways to run them."""

import copy
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from parallel_tdks import Monomer
from parallel_tdks.grid.folded.orbitals import Orbitals
from parallel_tdks.grid.grid import Grid
from parallel_tdks.grid.operator import Operator
from parallel_tdks.kohn_sham.hamiltonian import Hamiltonian
from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.parallel.world import world
from parallel_tdks.run.plan import Context
from parallel_tdks.run.planning import Request, make_plan

ROOT = Path(__file__).parent.parent
SHARED_FILES = ROOT.parent / "shared/data/pseudopotentials"
needs_shared_files = pytest.mark.skipif(
    not SHARED_FILES.is_dir(), reason="the PseudoDojo and ld1.x files are not beside the checkout"
)
WITHOUT_MPI = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}

DIPOLE = {"kind": "dipole", "position": [0, 9, 0], "moment": [0.01, 0, 0]}
UNIFORM = {"kind": "uniform", "polarization": [1, 0, 0], "intensity": 1e8}
DEFAULT_STEPS = {"time_step": None, "method": None}
TINY = {
    "task": "pulse",
    "system": {"jellium": {"electrons": 8, "radius": 3.4, "surface_width": 0.4}},
    "grid": {"box": [17, 16, 16], "spacing": 1.0},
    "pulse": {"energy": 2.0, "duration": 3},
    "source": [DIPOLE],
    "propagation": {"time_step": 0.015, "method": "verlet"},
    "output": {"snapshots": []},
}
WATER = "3\nwater\nO 0 0 0.1173\nH 0.7572 0 -0.4692\nH -0.7572 0 -0.4692\n"


def tiny(**changes):
    """A dictionary updates its table, None removes it, and anything else replaces it."""
    settings = copy.deepcopy(TINY)
    for key, change in changes.items():
        settings[key] = settings.get(key, {}) | change if isinstance(change, dict) else change
    return {key: without_none(value) for key, value in settings.items() if value is not None}


def without_none(table):
    return {k: v for k, v in table.items() if v is not None} if isinstance(table, dict) else table


def spectrum(energies, method="pulses", **changes):
    tables = {"pulse": {"energy": None}, "output": None} | changes
    return tiny(task="force-spectrum", spectrum={"energies": energies, "method": method}, **tables)


def absorption(**changes):
    return tiny(task="absorption", pulse=None, source=None, output=None, **changes)


def line(axis="x", start=-4, stop=4, step=2, **others):
    return {axis: {"start": start, "stop": stop, "step": step}, **others}


def force_map(scan, energies=(1.5, 2.9), table=None, **changes):
    spectrum = {"energies": [*energies], "damping": 0.3, "tolerance": 0.01} | (table or {})
    tables = {"pulse": None, "output": None, "propagation": None} | changes
    return tiny(task="force-map", scan=scan, spectrum=spectrum, **tables)


def vectors(table, pattern):
    return np.column_stack([table[pattern.format(axis)] for axis in "xyz"])


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def write_input(folder, settings, name="input.toml"):
    path = folder / name
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in settings.items()))
    return path


def plan(settings, atoms=None, ranks=1, resumed=None):
    return make_plan(Request(settings, atoms), Context(Path(), ranks, 8e9), resumed)


def planned_run(settings, atoms=None):
    return plan(settings, atoms).execute.__self__


def serial_team():
    return Team(Communicator(), Layout())


def on_nodes(ranks_per_node, in_turn=False):
    """All ranks, as if they lay on several nodes: in blocks, or dealt out in turn."""
    size, count = world().size, -(-world().size // ranks_per_node)
    nodes = [rank % count if in_turn else rank // ranks_per_node for rank in range(size)]
    return Communicator(world().mpi.Dup(), nodes)


def serial_grid(box):
    return Grid(box, serial_team())


def hamiltonian(settings, atoms=None, team=None):
    return Hamiltonian(planned_run(settings, atoms).setup.model, team or serial_team())


def command(*arguments, ranks=1):
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)]
    return [*(launcher if ranks > 1 else []), sys.executable, *map(str, arguments)]


def tdks_process(*arguments, ranks=1, env=None, **options):
    return subprocess.run(
        command("-m", "parallel_tdks", *arguments, ranks=ranks),
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | (env or {}),
        **options,
    )


def relative_error(ours, reference):
    return np.abs(np.subtract(ours, reference)).max() / np.abs(reference).max()


def two_level(energy=3.0, dipole=0.4, half_length=0.5):
    """A transition dipole along y, in e Å, made of two charges."""
    q = dipole / (2 * half_length)
    charges = np.zeros((2, 2, 2))
    charges[0, 1] = charges[1, 0] = q, -q
    return Monomer([0, energy], [[0, half_length, 0], [0, -half_length, 0]], charges)


def random_monomer(states, seed, charge=0.0):
    rng = np.random.default_rng(seed)
    charges = rng.normal(0, 0.08, (states, states, 5))
    charges += charges.swapaxes(0, 1).copy()
    charges += (charge * np.eye(states)[..., None] - charges.sum(axis=2, keepdims=True)) / 5
    energies = np.append(0, np.sort(rng.uniform(2.5, 3.5, states - 1)))
    return Monomer(energies, rng.uniform(-1.5, 1.5, (5, 3)), charges)


def array_input(duration=12, intensity=1e11, light=None, **array):
    return {
        "task": "exciton-array",
        "array": array,
        "pulse": {"energy": 3.0, "duration": duration, "shape": "gaussian"},
        "source": [
            {"kind": "uniform", "polarization": [0, 1, 0], "intensity": intensity} | (light or {})
        ],
        "field": {"maps": []},
    }


def random_functions(space, numbers):
    """Noise on slabs, which depends on each function's number and not on the layout."""
    block = space.zeros(len(numbers))
    for function, number in zip(space.interior(block), numbers, strict=True):
        for plane, x in zip(function, range(space.planes.start, space.planes.stop), strict=True):
            plane[...] = np.random.default_rng([number, x]).random(plane.shape) - 0.5
        function *= space.inside
    return block


def whole_orbitals(hamiltonian, fields):
    """Orbitals without parities, from functions on the whole box."""
    own = (field[hamiltonian.grid.planes] for field in fields)
    return Orbitals.of_fields(hamiltonian.folded(0), own, np.zeros(len(fields), int))


def dense_hamiltonian(hamiltonian, potential):
    """Return H on slabs, and its matrix."""
    space, count = hamiltonian.space, hamiltonian.grid.box.points
    (operator := Operator(space, hamiltonian.sites)).set_potential(potential)
    units, applied = space.zeros(count), space.zeros(count)
    space.interior(units)[...] = np.eye(count).reshape(count, *space.shape)
    operator.apply(units, applied)
    return operator, space.interior(applied).reshape(count, count)
