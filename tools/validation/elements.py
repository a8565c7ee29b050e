"""Molecules across the periodic table, with PBE on the default grid, against PySCF."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms

import parallel_tdks as tdks
from parallel_tdks.units import ANGSTROM, EV

from .common import RUNS, Row, below, dipole, within
from .references import by_pyscf

_BASIS, _FIELD = "def2-tzvppd", 1e-3
_UPPER = 4.0  # eV below the highest level


def _dimer(formula: str, bond: float) -> Atoms:
    return Atoms(formula, [[0, 0, 0], [0, 0, bond]])


def _hydride(symbol: str, count: int, bond: float, polar: float) -> Atoms:
    """Hydrogens on a cone of this half angle around z."""
    theta, phi = np.radians(polar), 2 * np.pi * np.arange(count) / count
    ring = [[np.sin(theta) * np.cos(p), np.sin(theta) * np.sin(p), np.cos(theta)] for p in phi]
    return Atoms(f"{symbol}H{count}", [[0, 0, 0], *bond * np.array(ring)])


def _tetrahedral(symbol: str, bond: float) -> Atoms:
    return _hydride(symbol, 3, bond, 109.471) + Atoms("H", [[0, 0, bond]])


MOLECULES = {
    "Au2": _dimer("Au2", 2.52),
    "CuH": _dimer("CuH", 1.46),
    "HBr": _dimer("HBr", 1.41),
    "ZnH2": _hydride("Zn", 2, 1.53, 90),
    "I2": _dimer("I2", 2.67),
    "H2O": _hydride("O", 2, 0.958, 52.24),
    "PtH2": _hydride("Pt", 2, 1.52, 43),
    "KH": _dimer("KH", 2.24),
    "TiH4": _tetrahedral("Ti", 1.70),
    "GaH": _dimer("GaH", 1.66),
    "CdH2": _hydride("Cd", 2, 1.68, 90),
    "H2Se": _hydride("Se", 2, 1.46, 45.3),
    "PdH2": _hydride("Pd", 2, 1.52, 36),
    "AgH": _dimer("AgH", 1.62),
    "N2": _dimer("N2", 1.098),
    "HCl": _dimer("HCl", 1.27),
    "BiH3": _hydride("Bi", 3, 1.78, 55),
    "GeH4": _tetrahedral("Ge", 1.53),
}


def _pyscf(atoms: Atoms) -> tuple[list[float], float]:
    """Occupied levels and α_zz: with X2C up to Kr, and with def2's core potentials beyond."""
    from pyscf import dft, gto

    symbols, is_heavy = atoms.get_chemical_symbols(), atoms.numbers.max() > 36
    cores = {s: _BASIS for s, z in zip(symbols, atoms.numbers, strict=True) if z > 36}
    # The basis is contracted for the non-relativistic atom, which would hide the shift of d levels.
    basis = {a.symbol: f"unc-{_BASIS}" if 18 < a.number <= 36 else _BASIS for a in atoms}
    molecule = gto.M(
        atom=list(zip(symbols, atoms.positions.tolist(), strict=True)),
        basis=basis,
        ecp=cores,
        verbose=0,
    )
    solver = dft.RKS(molecule, xc="pbe").density_fit(auxbasis="def2-universal-jkfit")
    solver = solver if is_heavy else solver.sfx2c1e()
    bare, z, moments = solver.get_hcore(), molecule.intor("int1e_r")[2], []
    solver.get_hcore, solver.conv_tol = lambda *_: bare, 1e-9
    solver.kernel()
    levels, start = solver.mo_energy[solver.mo_occ > 0] / EV, solver.make_rdm1()
    for field in (_FIELD, -_FIELD):
        solver.get_hcore = lambda *_, field=field: bare + field * z
        solver.kernel(start)
        if not solver.converged:
            raise RuntimeError(f"PySCF did not converge for {atoms.symbols}")
        moments.append(np.vdot(solver.make_rdm1(), z))
    return levels.tolist(), (moments[1] - moments[0]) / (2 * _FIELD) / ANGSTROM**3


def ours(name: str) -> tdks.Result:
    atoms = MOLECULES[name]
    return tdks.absorption(
        atoms,
        functional="pbe",
        spectrum={"method": "response", "energies": [0.5, 1], "axes": "z"},
        out=RUNS / f"element-{name}",
        resume=True,
    )


def gradient_noise() -> Iterator[Row]:
    """The force is quadratic in the source. Noise would make a weak source depart from that."""
    for functional in ("pz", "pbe"):
        tables = {
            "functional": functional,
            "pseudopotentials": {"O": "optimised"},
            "grid": {"spacing": 0.25, "domain": "atoms"},
            "pulse": {"energy": 3, "duration": 2},
        }
        weak, strong = (
            np.array(
                tdks.pulse(
                    MOLECULES["H2O"], sources=[dipole([1, 2, 7], [0, 0, p])], **tables
                ).mean_force_aN
            )
            / p**2
            for p in (0.01, 0.03)
        )
        error = np.linalg.norm(weak - strong) / np.linalg.norm(strong)
        yield below(f"H₂O, {functional}: force over moment² at 0.01 against 0.03 D", error, 0.01)


def elements() -> Iterator[Row]:
    for name, atoms in MOLECULES.items():
        (levels, polarizability), result = by_pyscf(f"levels-{name}", atoms, _pyscf), ours(name)
        upper = [level for level in levels if level > levels[-1] - _UPPER]
        error = np.abs(np.array(result.eigenvalues_eV[-len(upper) :]) - upper).max()
        yield below(f"{name}: upper levels against PySCF, largest error (eV)", error, 0.15)
        found = result.polarizability_A3[2]
        yield within(f"{name}: polarizability along z (Å³)", found, polarizability, 0.05, "(PySCF)")
