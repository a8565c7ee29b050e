"""NC6N in GPAW's finite-difference mode. Run by the Python that has GPAW; prints seconds per fs."""

import sys
import time

from ase.io import read
from gpaw import GPAW
from gpaw.mpi import world
from gpaw.tddft import TDDFT

structure, scratch = sys.argv[1:]
atoms = read(structure)
atoms.cell = [30, 20.4, 20.4]
atoms.center()
# Only the propagation is timed, so a loose ground state will do.
loose = {"density": 1e-2, "eigenstates": 1e-2, "energy": 1}
atoms.calc = GPAW(
    mode="fd", gpts=(100, 68, 68), xc="LDA", nbands=17, convergence=loose, symmetry="off", txt=None
)
atoms.get_potential_energy()
atoms.calc.write(scratch, "all")

propagation = TDDFT(scratch, txt=None)
propagation.absorption_kick([1e-5, 0, 0])
propagation.propagate(8, 1)
for attoseconds in (2, 8):  # the chapter's step, and the one of GPAW's manual
    began = time.perf_counter()
    propagation.propagate(attoseconds, 2)
    if world.rank == 0:
        print("seconds per fs", attoseconds, (time.perf_counter() - began) / (2e-3 * attoseconds))
