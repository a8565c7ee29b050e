"""A dye in GPAW's LCAO mode. Run by the Python that has GPAW; prints the seconds of one step."""

import sys
import time

from ase.io import read
from gpaw import GPAW
from gpaw.lcaotddft import LCAOTDDFT
from gpaw.mpi import world

structure, scratch = sys.argv[1:]
atoms = read(structure)
atoms.center(vacuum=5)
# Only the propagation is timed, so a loose ground state will do.
loose = {"density": 1e-2, "energy": 1}
atoms.calc = GPAW(
    mode="lcao", basis="dzp", h=0.3, xc="PBE", convergence=loose, symmetry="off", txt=None
)
atoms.get_potential_energy()
atoms.calc.write(scratch, "all")

propagation = LCAOTDDFT(scratch, txt=None)
propagation.absorption_kick([1e-5, 0, 0])
propagation.propagate(10, 2)
began = time.perf_counter()
propagation.propagate(10, steps := 8)
if world.rank == 0:
    print("seconds per step", (time.perf_counter() - began) / steps)
