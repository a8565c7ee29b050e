"""The lowest triplets of first-row molecules on their default grids, beside PySCF's."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from ase import Atoms
from ase.build import molecule

import parallel_tdks as tdks
from parallel_tdks.units import EV

from .common import Row, near
from .references import by_pyscf

MOLECULES = ("H2CO", "N2", "CO", "C2H4", "H2O", "HCN", "C2H2", "F2", "HCOOH")
_PYSCF = {"pbe": "pbe", "pz": "lda,pz"}


def pyscf_triplet(atoms: Atoms, functional: str) -> float:
    """All electrons, aug-cc-pVTZ."""
    from pyscf import dft, gto

    atom = [*zip(atoms.symbols, atoms.positions, strict=True)]
    field = dft.RKS(gto.M(atom=atom, basis="aug-cc-pvtz", verbose=0), _PYSCF[functional])
    field.grids.level = 1
    states = field.density_fit().run().TDDFT()
    return states.run(singlet=False, nstates=6, conv_tol=1e-3).e[0] / EV


def our_triplet(atoms: Atoms, functional: str, rng: np.random.Generator) -> float:
    turned = atoms.copy()
    turned.euler_rotate(*rng.uniform(0, 180, 3))
    table = {"states": 1, "multiplicity": "triplet"}
    return tdks.excitations(turned, functional=functional, excitations=table).energies_eV[0]


def triplets() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for name, functional in [*((name, "pbe") for name in MOLECULES), ("H2CO", "pz"), ("N2", "pz")]:
        atoms = molecule(name)
        atoms.set_initial_magnetic_moments(None)
        compute = partial(pyscf_triplet, functional=functional)
        theirs = by_pyscf(f"triplet-{name}-{functional}", atoms, compute)
        quantity = f"{name}, {functional.upper()}: lowest triplet (eV)"
        yield near(quantity, our_triplet(atoms, functional, rng), round(theirs, 3), 0.06, "(PySCF)")
