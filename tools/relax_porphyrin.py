"""Build porphyrin-Ag₄ as Lisinetskaya et al. describe it, and relax it with GPAW (PBE, LCAO).

Usage: python3 tools/relax_porphyrin.py parallel_tdks/models/arrays/examples/porphyrin-ag4.xyz
It needs a Python that has GPAW, and nothing of this package.
"""

import sys

import numpy as np
from ase import Atoms
from ase.constraints import FixConstraint
from ase.optimize import BFGS
from gpaw import GPAW, FermiDirac, Mixer


def build() -> Atoms:
    """Ag₃ stands on an edge above a silver porphyrin, in the plane of two nitrogens."""
    pyrrole = [("N", 2.13, 0), ("C", 2.43, 2.43), ("H", 3.21, 3.21)]
    for symbol, x, y in (("C", 2.90, 1.13), ("C", 4.30, 0.69), ("H", 5.17, 1.35)):
        pyrrole += [(symbol, x, y), (symbol, x, -y)]
    atoms = Atoms("Ag4", [[1.37, 0, 3.3], [-1.37, 0, 3.3], [0, 0, 5.6], [0, 0, 0.9]])
    for quarter in range(4):
        part = Atoms([symbol for symbol, _, _ in pyrrole], [[x, y, 0] for _, x, y in pyrrole])
        part.rotate(90 * quarter, "z")
        atoms += part
    return atoms


class KeepMirrors(FixConstraint):
    """Symmetrises the forces in the planes x = 0 and y = 0, which the grid's noise would break."""

    def __init__(self, positions: np.ndarray) -> None:
        self.images = [
            (flip, np.linalg.norm(positions[:, None] * flip - positions, axis=2).argmin(axis=1))
            for flip in np.array([[-1, 1, 1], [1, -1, 1]])
        ]

    def adjust_positions(self, atoms: Atoms, new: np.ndarray) -> None:
        pass

    def adjust_forces(self, atoms: Atoms, forces: np.ndarray) -> None:
        for flip, partner in self.images:
            forces[:] = (forces + forces[partner] * flip) / 2


if __name__ == "__main__":
    molecule = build()
    molecule.constraints = KeepMirrors(molecule.positions)
    molecule.cell = np.array([72, 72, 56]) * 0.22
    molecule.center()
    molecule.calc = GPAW(
        mode="lcao",
        basis="szp(dzp)",
        xc="PBE",
        gpts=(72, 72, 56),
        setups={"Ag": "11"},
        occupations=FermiDirac(0.05),
        mixer=Mixer(0.15, 7, 20),
        convergence={"density": 1e-3, "energy": 1},
        symmetry="off",
        txt="runs/porphyrin-relaxation.txt",
    )
    # At this grid and basis the forces are too noisy to converge, so the lowest step is kept.
    steps = BFGS(molecule, alpha=30).irun(fmax=0.05, steps=27)
    visited = [(molecule.get_potential_energy(), molecule.get_positions()) for _ in steps]
    lowest = min(visited, key=lambda step: step[0])[1]
    relaxed = Atoms(molecule.symbols, lowest - lowest[4:].mean(axis=0))
    relaxed.rotate(45, "z")  # the meso carbons, where the paper links porphyrins, onto the axes
    relaxed.write(sys.argv[1], format="xyz", comment="porphyrin-Ag4, PBE/szp", fmt="%12.6f")
