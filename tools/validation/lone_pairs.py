"""Lines that start from the lone pairs of N, O and F, on default grids, beside PySCF's."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms
from ase.build import molecule

import parallel_tdks as tdks
from parallel_tdks.units import EV

from .common import Row, near
from .references import by_pyscf

# Tetrazine, formaldehyde and F2 were looked at when the potentials' radii were chosen.
MOLECULES = ("H2CO", "F2", "CH3CHO", "OCHCHO", "CH3NO2", "C5H5N", "O3", "F2O", "COF2", "ClF", "HF")
_MULTIPLICITIES = ("singlet", "triplet")


def pyscf_lines(atoms: Atoms) -> list[float]:
    """Return the lowest singlet and triplet, with all electrons in aug-cc-pVTZ."""
    from pyscf import dft, gto

    atom = [*zip(atoms.symbols, atoms.positions, strict=True)]
    field = dft.RKS(gto.M(atom=atom, basis="aug-cc-pvtz", verbose=0), "pbe")
    field.grids.level = 1
    field = field.density_fit().run()
    return [
        field.TDDFT().run(singlet=name == "singlet", nstates=3, conv_tol=1e-3).e[0] / EV
        for name in _MULTIPLICITIES
    ]


def lone_pairs() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for name in MOLECULES:
        theirs = by_pyscf(f"lone-pairs-{name}", atoms := molecule(name), pyscf_lines)
        atoms.euler_rotate(*rng.uniform(0, 180, 3))
        for multiplicity, line in zip(_MULTIPLICITIES, theirs, strict=True):
            table = {"states": 1, "multiplicity": multiplicity}
            ours = tdks.excitations(atoms, functional="pbe", excitations=table).energies_eV[0]
            quantity = f"{name}, turned: lowest {multiplicity} (eV)"
            yield near(quantity, ours, round(line, 3), 0.05, "(PySCF)")
