"""Compute the monomer files of the shipped examples.

Usage: python tools/make_monomers.py ag3 | geometry | porphyrin
It needs the [pyscf] extra. `geometry` relaxes the porphyrin's structure in place.
"""

import shutil
import sys
from typing import Any

import numpy as np
from pyscf import dft, gto, lib

import parallel_tdks as tdks
from parallel_tdks.parallel.world import world
from parallel_tdks.run.examples import shipped

GEOMETRY, _RELAXED = shipped()["porphyrin-ag4.xyz"], "runs/porphyrin-ag4"


def triangle(side: float) -> np.ndarray:
    """Equilateral, in the xy plane, with a corner on the x axis."""
    turns = 2 * np.pi * np.arange(3) / 3
    return side / np.sqrt(3) * np.column_stack([np.cos(turns), np.sin(turns), np.zeros(3)])


def ag3() -> None:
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
    tdks.save_monomer(shipped()["ag3.h5"], monomer)
    print(monomer.energies_eV, monomer.oscillator_strengths, monomer.fit_errors[0])


def _window_matrices(scf: Any, holes: slice, particles: slice) -> tuple[np.ndarray, np.ndarray]:
    """Casida's A and B for the singlets within a window of orbitals, from fitted densities."""
    occupied, empty, numint = scf.mo_coeff[:, holes], scf.mo_coeff[:, particles], scf._numint
    gaps = scf.mo_energy[particles] - scf.mo_energy[holes, None]
    count = gaps.shape[0]

    def integrals(fitting: Any) -> tuple[np.ndarray, np.ndarray]:
        """(ia|jb) and (ij|ab), both as [i, a, j, b]."""
        both = np.hstack([occupied, empty])
        three = np.vstack([both.T @ lib.unpack_tril(block) @ both for block in fitting.loop()])
        mixed, alike = (
            three[:, :count, count:],
            (three[:, :count, :count], three[:, count:, count:]),
        )
        return np.tensordot(mixed, mixed, (0, 0)), np.tensordot(*alike, (0, 0)).swapaxes(1, 2)

    omega, far_share, near_share = numint.rsh_and_hybrid_coeff(scf.xc)
    coulomb, direct = integrals(scf.with_df)
    with scf.with_df.range_coulomb(omega) as long_range:
        far_coulomb, far_direct = integrals(long_range)

    kernel, grids = np.zeros((gaps.size, gaps.size)), dft.Grids(scf.mol).run(level=0)
    for values, mask, weights, _ in numint.block_loop(scf.mol, grids, deriv=1, blksize=56 * 40):
        density = numint.eval_rho2(scf.mol, values, scf.mo_coeff, scf.mo_occ, mask, "GGA")
        second = numint.eval_xc_eff(scf.xc, density, deriv=2, xctype="GGA")[2] * weights
        i, a = (values @ occupied)[..., None], (values @ empty)[:, :, None]
        pairs = i * a[0]  # each pair's density, and its gradient
        pairs[1:] += i[0] * a[1:]
        pairs = pairs.reshape(4, len(weights), -1)
        weighted = np.einsum("xyg,xgp->ygp", second, pairs)
        kernel += weighted.reshape(-1, gaps.size).T @ pairs.reshape(-1, gaps.size)

    def exchange(whole: np.ndarray, far: np.ndarray) -> np.ndarray:
        return (near_share * whole + (far_share - near_share) * far).reshape(kernel.shape)

    common = 2 * (coulomb.reshape(kernel.shape) + kernel)
    return (
        np.diag(gaps.ravel()) + common - exchange(direct, far_direct),
        common - exchange(coulomb.swapaxes(1, 3), far_coulomb.swapaxes(1, 3)),
    )


def windowed_states(scf: Any, occupied: int, empty: int, count: int) -> Any:
    """A solved TDDFT object. PySCF's iterations would take hours where this takes minutes."""
    filled = scf.mol.nelectron // 2
    a, b = _window_matrices(scf, slice(filled - occupied, filled), slice(filled, filled + empty))
    root = np.linalg.cholesky(a - b)
    squares, vectors = np.linalg.eigh(root.T @ (a + b) @ root)
    states = scf.TDDFT()
    states.e, states.converged, states.xy = np.sqrt(squares[:count]), [True] * count, []
    for energy, vector in zip(states.e, vectors.T, strict=False):
        total = root @ vector / np.sqrt(2 * energy)  # X + Y
        difference = (a + b) @ total / energy
        xy = np.zeros((2, filled, len(scf.mo_energy) - filled))
        xy[:, -occupied:, :empty] = (
            np.reshape([total + difference, total - difference], (2, occupied, empty)) / 2
        )
        states.xy.append(tuple(xy))
    return states


def geometry() -> None:
    """Ag₃ stands on an edge above a silver porphyrin, in the plane of two nitrogens."""
    tables = {"grid": {"domain": "atoms", "vacuum": 4.2}, "relax": {"max_force": 0.04}}
    tdks.relax(GEOMETRY, functional="pbe", **tables, out=_RELAXED, resume=True, verbose=True)
    world().on_root(lambda: shutil.copy(f"{_RELAXED}/relaxed.xyz", GEOMETRY))


def porphyrin() -> None:
    basis = {"Ag": "lanl2dz", "default": "6-31g"}
    molecule = gto.M(
        atom=str(GEOMETRY), basis=basis, ecp={"Ag": "lanl2dz"}, max_memory=10_000, verbose=4
    )
    scf = molecule.RKS(xc="cam-b3lyp").density_fit("def2-universal-jfit")
    scf.grids.level = 1
    states = windowed_states(
        scf.run(conv_tol=1e-6, conv_check=False), occupied=50, empty=36, count=34
    )
    monomer = tdks.monomer_from_pyscf(states, hydrogens=False)
    tdks.save_monomer(shipped()["porphyrin-ag4.h5"], monomer)
    print(monomer.energies_eV, monomer.oscillator_strengths, monomer.fit_errors[0])


if __name__ == "__main__":
    steps = {"ag3": ag3, "geometry": geometry, "porphyrin": porphyrin}
    if len(sys.argv) != 2 or sys.argv[1] not in steps:
        sys.exit(__doc__)
    steps[sys.argv[1]]()
