"""ASE's optimiser, Vibrations, NEB and dynamics, as a user's script would call them."""

import json
import warnings

import ase.parallel
import numpy as np
from ase import Atoms
from ase.io import read
from ase.md.langevin import Langevin
from ase.mep import NEB
from ase.optimize import BFGS
from ase.vibrations import Vibrations

import parallel_tdks as tdks

warnings.simplefilter("ignore")
ase.parallel.parprint("ASE chooses its ranks here, before the calculator has started MPI")


def sodium(*heights):
    atoms = Atoms(f"Na{len(heights)}", [[0, 0, z] for z in heights])
    atoms.calc = tdks.Calculator(
        grid={"spacing": 0.8, "vacuum": 5}, ground_state={"tolerance": 1e-6}
    )
    return atoms


atoms = sodium(0, 3.3)
BFGS(atoms, trajectory="path.traj", logfile="path.log").run(fmax=0.005)
found = {"bond": atoms.get_distance(0, 1), "frames": len(read("path.traj", ":"))}
(vibrations := Vibrations(atoms, indices=[1])).run()
ase.parallel.world.barrier()  # ASE's first rank may still be writing the last forces
found["frequency"] = vibrations.get_frequencies()[-1].real

images = [sodium(0, bond) for bond in (2.6, 2.8, 3.2, 3.6)]
BFGS(NEB(images, method="improvedtangent"), logfile=None).run(fmax=1e-6, steps=2)
found["band"] = [image.get_potential_energy() for image in images]

# The ranks' generators differ, and ASE must take the numbers of the first.
rng = np.random.default_rng(ase.parallel.world.rank)
Langevin(atoms, 0.3, temperature_K=300, friction=0.1, rng=rng).run(4)
found["positions"] = atoms.positions.tolist()

if ase.parallel.world.size > 1:
    atoms.positions[1, 2] += 0.1 * (1 + ase.parallel.world.rank)
    try:
        atoms.get_forces()
    except tdks.InputError as error:
        found["refusal"] = str(error)
ase.parallel.parprint(json.dumps(found))
