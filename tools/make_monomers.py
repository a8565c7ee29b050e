"""Compute the monomer files of the shipped examples.

Usage: python tools/make_monomers.py ag3 | porphyrin
`ag3` needs the [pyscf] extra. `porphyrin` may run under mpiexec; its geometry comes from
tools/relax_porphyrin.py.
"""

import sys

import numpy as np

import parallel_tdks as tdks
from parallel_tdks.examples import FOLDER
from parallel_tdks.parallel.world import world

GEOMETRY = FOLDER / "porphyrin-ag4.xyz"


def triangle(side: float) -> np.ndarray:
    """Equilateral, in the xy plane, with a corner on the x axis."""
    turns = 2 * np.pi * np.arange(3) / 3
    return side / np.sqrt(3) * np.column_stack([np.cos(turns), np.sin(turns), np.zeros(3)])


def ag3() -> None:
    from pyscf import gto

    atoms = [("Ag", position) for position in triangle(2.70)]
    molecule = gto.M(atom=atoms, charge=1, basis="def2-tzvp", ecp="def2-tzvp")
    states = molecule.RKS(xc="cam-b3lyp").density_fit().run().TDDFT().run(nstates=4, conv_tol=1e-4)
    lowest = tdks.monomer_from_pyscf(states)
    # Turn the degenerate pair so that S1's dipole is along y and S2's along x.
    mixing = np.eye(len(lowest.energies_eV))
    pair = lowest.dipoles_eA[0, 1:3][:, [1, 0]]
    left, _, right = np.linalg.svd(pair)
    mixing[1:3, 1:3] = left @ right
    charges = np.einsum("km,kls,ln->mns", mixing, lowest.charges, mixing)
    monomer = tdks.Monomer(**lowest.arrays() | {"charges": charges}, method=lowest.method)
    tdks.save_monomer(FOLDER / "ag3.h5", monomer)
    print(monomer.energies_eV, monomer.oscillator_strengths, monomer.fit_errors[0])


def porphyrin() -> None:
    result = tdks.excitations(
        GEOMETRY,
        grid={"spacing": 0.3, "domain": "atoms", "vacuum": 4.2},
        ground_state={"tolerance": 1e-4},
        excitations={"states": 34, "empty_states": 24, "hydrogens": False},
        out="runs/porphyrin-ag4",
        resume=True,
        verbose=True,
    )
    if world().is_root:
        tdks.save_monomer(FOLDER / "porphyrin-ag4.h5", result.monomer)


if __name__ == "__main__":
    steps = {"ag3": ag3, "porphyrin": porphyrin}
    if len(sys.argv) != 2 or sys.argv[1] not in steps:
        sys.exit(__doc__)
    steps[sys.argv[1]]()
