"""Relaxed structures, frequencies and intensities from PySCF, with PBE.

The Hessian is PySCF's analytic one, or beyond three atoms, where that takes hours, one from
differences of its forces. The slopes of dipole and polarizability are the first and second
derivatives of the forces by a uniform field, so no atom is displaced for them.
"""

from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from ase.optimize import BFGS

from parallel_tdks.kohn_sham.symmetry import (
    displacements,
    of_forces,
    of_the_cube,
    point_group,
    slopes,
)
from parallel_tdks.units import ANGSTROM, EV

_FIELD, _STEP = 3e-3, 0.02
_KM_PER_MOL = 974.88  # for one e²/u


class _Solver(Calculator):
    implemented_properties = ("energy", "forces")

    def __init__(self, basis: str) -> None:
        super().__init__()
        self._basis, self._start = basis, None

    def solve(self, atoms: Atoms, field: np.ndarray) -> tuple[Any, np.ndarray]:
        from pyscf import dft, gto, scf

        # Or PySCF would drop one function of benzene's diffuse basis.
        scf.hf.overlap_zero_eigenvalue_threshold = 1e-9
        pairs = [(atom.symbol, atom.position.tolist()) for atom in atoms]
        cores = {atom.symbol: self._basis for atom in atoms if atom.number > 36}
        molecule = gto.M(atom=pairs, basis=self._basis, ecp=cores, verbose=0)
        solver = dft.RKS(molecule, xc="pbe").density_fit(auxbasis="def2-universal-jkfit")
        core = solver.get_hcore() + np.tensordot(field, molecule.intor("int1e_r"), 1)
        solver.get_hcore, solver.conv_tol, solver.grids.level = (
            lambda *_: core,
            1e-10,
            4 if len(atoms) <= 3 else 3,
        )
        solver.kernel(self._start)
        if not solver.converged:
            raise RuntimeError(f"PySCF did not converge for {atoms.symbols}")
        self._start = density = solver.make_rdm1()
        moments = molecule.intor("int1e_irp").reshape(3, 3, *density.shape)
        pulls = 2 * np.einsum("k,kjmn,mn->nj", field, moments, density)
        in_field = np.add.reduceat(pulls, molecule.aoslice_by_atom()[:, 2])
        in_field += np.outer(molecule.atom_charges(), field)
        return solver, in_field - solver.nuc_grad_method().kernel()

    def calculate(self, atoms: Atoms, *_: Any) -> None:
        super().calculate(atoms)
        solver, forces = self.solve(atoms, np.zeros(3))
        self.results = {"energy": solver.e_tot / EV, "forces": forces * ANGSTROM / EV}


def _hessian(pyscf: _Solver, atoms: Atoms) -> np.ndarray:
    def forces(atom: int, step: np.ndarray) -> np.ndarray:
        moved = atoms.copy()
        moved.positions[atom] += step / ANGSTROM
        return pyscf.solve(moved, np.zeros(3))[1]

    group = point_group(atoms.positions, atoms.numbers, 2e-3)
    moves = displacements(group, np.ones((len(atoms), 3), bool))
    changes = [(forces(n, -_STEP * u) - forces(n, _STEP * u)) / (2 * _STEP) for n, u in moves]
    hessian = slopes(group, moves, changes, of_forces(group)).swapaxes(1, 2)
    return (hessian + hessian.transpose(1, 0, 3, 2)) / 2


def vibrations(atoms: Atoms, basis: str) -> dict[str, list[Any]]:
    from pyscf.hessian.thermo import harmonic_analysis

    atoms, pyscf, axes = atoms.copy(), _Solver(basis), np.eye(3)
    atoms.calc = pyscf
    BFGS(atoms, alpha=55).run(fmax=0.004)
    solver, at_rest = pyscf.solve(atoms, np.zeros(3))
    hessian = solver.Hessian().kernel() if len(atoms) <= 3 else _hessian(pyscf, atoms)
    found = harmonic_analysis(solver.mol, hessian, mass=atoms.get_masses())
    dipoles, curvatures = np.zeros((3, len(atoms), 3)), np.zeros((3, 3, len(atoms), 3))
    # Only these operations also leave PySCF's grids as they are.
    group, solved = (
        of_the_cube(atoms.positions - atoms.positions.mean(axis=0), atoms.numbers, 1e-6),
        [],
    )

    def forces_in(field: np.ndarray) -> np.ndarray:
        for (other, forces), own in product(solved, group):
            if np.allclose(own.matrix @ other, field, 0, 1e-4 * _FIELD):
                return own.of_atoms(forces)
        solved.append((field, pyscf.solve(atoms, field)[1]))
        return solved[-1][1]

    for a, b in sorted(combinations_with_replacement(range(3), 2), key=np.ptp):
        field = _FIELD * np.maximum(axes[a], axes[b])
        along, against = forces_in(field), forces_in(-field)
        second = (along + against - 2 * at_rest) / _FIELD**2
        if a == b:
            dipoles[a], curvatures[a, a] = (along - against) / (2 * _FIELD), second
        else:
            curvatures[a, b] = curvatures[b, a] = (second - curvatures[a, a] - curvatures[b, b]) / 2
    modes = found["norm_mode"]
    tensors = np.einsum("abnx,mnx->mab", curvatures, modes) / ANGSTROM**2
    traces, squares = np.einsum("maa->m", tensors), np.einsum("mab,mab->m", tensors, tensors)
    infrared = np.square(np.einsum("anx,mnx->ma", dipoles, modes)).sum(axis=1)
    return {
        "positions_A": atoms.positions.tolist(),
        "frequencies_per_cm": found["freq_wavenumber"].real.tolist(),
        "infrared_km_per_mol": (_KM_PER_MOL * infrared).tolist(),
        "raman_A4_per_u": (5 * traces**2 + 3.5 * (3 * squares - traces**2)).tolist(),
    }
