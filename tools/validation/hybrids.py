"""Hybrid functionals on default grids, beside QUEST's published lines and beside PySCF's."""

import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import molecule

import parallel_tdks as tdks
from parallel_tdks.units import ANGSTROM, EV

from .common import Row, in_columns, near, run, within
from .elements import MOLECULES
from .references import by_pyscf

QUEST = Path(os.environ.get("TDKS_QUEST_DIR", "../shared/data/quest"))
_COLUMNS = {"b3lyp": "B3LYP", "pbe0": "PBE0", "cam-b3lyp": "CAM-BLYP", "wb97x": "wB97X"}
_LOWEST = 3  # of each spin; above those the database leaves states out


def _beside_quest(name: str, entry: dict[str, Any], functional: str) -> Iterator[list[float]]:
    """Yield the spin, our line, the published one and the best estimate, paired by their order."""
    column = _COLUMNS[functional]
    for spin, multiplicity in ((1, "singlet"), (3, "triplet")):
        states = [state for state in entry["states"] if state["spin"] == spin and column in state]
        if not (states := sorted(states, key=lambda state: state[column])[:_LOWEST]):
            continue
        sizes = [1 + ("E" in state["state"]) for state in states]
        system = {"structure": str(QUEST.resolve() / entry["geometry"]), "functional": functional}
        table = {"states": sum(sizes), "multiplicity": multiplicity}
        settings = {"task": "excitations", "system": system, "excitations": table}
        ours = run(f"quest-{name}-{functional}-{multiplicity}", settings).energies_eV
        for state, last in zip(states, np.cumsum(sizes), strict=True):
            yield [spin, ours[last - 1], state[column], state["best_estimate_eV"]]


def quest() -> Iterator[Row]:
    """Rows have the mean and the worst distance from the published lines, and then the mean error
    and the mean absolute error against the best estimates."""
    molecules = json.loads((QUEST / "values.json").read_text(encoding="utf-8"))["molecules"]
    for functional in _COLUMNS:
        lines = [line for each in molecules.items() for line in _beside_quest(*each, functional)]
        for spin, kind in ((1, "singlets"), (3, "triplets")):
            _, ours, published, best = np.transpose([line for line in lines if line[0] == spin])
            apart, errors = np.abs(ours - published), ours - best
            values = [apart.mean(), apart.max(), errors.mean(), np.abs(errors).mean()]
            is_met = apart.mean() <= 0.06 and apart.max() <= 0.12
            yield in_columns(f"{functional}, {len(ours)} {kind}", values, is_met, ".3f")


def _field(atoms: Atoms, functional: str, charge: int = 0, along_x: float = 0) -> Any:
    """Solve with all electrons in def2-TZVPD."""
    from pyscf import dft, gto

    atom, spin = [*zip(atoms.symbols, atoms.positions, strict=True)], atoms.numbers.sum() - charge
    system = gto.M(atom=atom, basis="def2-tzvpd", charge=charge, spin=int(spin) % 2, verbose=0)
    field = dft.KS(system, functional.replace("cam-", "cam"))
    field.grids.level = 1
    core = field.get_hcore() + along_x * system.intor("int1e_r")[0]
    field.get_hcore = lambda *_: core
    return field.run()


def _lowest_line(functional: str, atoms: Atoms) -> float:
    return _field(atoms, functional).TDDFT().run(nstates=2, conv_tol=1e-3).e[0] / EV


def _ionisation(atoms: Atoms) -> float:
    return (_field(atoms, "pbe0", 1).e_tot - _field(atoms, "pbe0").e_tot) / EV


def _excited_force(atoms: Atoms) -> float:
    """Return that on the first atom, along z."""
    field = _field(atoms, "pbe0")
    of_state = field.TDDFT().run(nstates=2, conv_tol=1e-4).Gradients().kernel(state=1)
    return (field.Gradients().kernel() - of_state)[0, 2] * ANGSTROM / EV


def _polarizability(functional: str, atoms: Atoms) -> float:
    dipoles = [_field(atoms, functional, 0, e).dip_moment(unit="AU", verbose=0) for e in (0, 1e-3)]
    return (dipoles[1] - dipoles[0])[0] / 1e-3 / ANGSTROM**3


def _lines() -> Iterator[Row]:
    chlorine = Atoms("Cl2", [[0, 0, 5], [0, 0, 6.99]])
    cases = {
        "NH2": (molecule("NH2"), "pbe0"),
        "HCO": (molecule("HCO"), "b3lyp"),
        "NO2": (molecule("NO2"), "cam-b3lyp"),
        "Mg": (Atoms("Mg"), "pbe0"),
        "NH3-Cl2": (molecule("NH3") + chlorine, "pbe0"),  # The electron moves 6 Å.
    }
    for name, (atoms, functional) in cases.items():
        theirs = by_pyscf(f"hybrid-line-{name}", atoms, partial(_lowest_line, functional))
        ours = tdks.excitations(atoms, functional=functional, excitations={"states": 1})
        quantity = f"{name}, {functional}: lowest line (eV)"
        yield near(quantity, ours.energies_eV[0], round(theirs, 3), 0.1, "(PySCF)")
    corners = 2.7 / 3**0.5 * np.exp(2j * np.pi * np.arange(3) / 3)
    silver = Atoms("Ag3", np.column_stack([corners.real, corners.imag, np.zeros(3)]))
    ours = tdks.excitations(silver, functional="cam-b3lyp", charge=1, excitations={"states": 2})
    yield near("Ag₃⁺, cam-b3lyp: lowest line (eV)", ours.energies_eV[0], 3.956, 0.1, "(PySCF)")
    yield within("its oscillator strength", ours.oscillator_strengths[0], 0.294, 0.1, "(PySCF)")


def hybrids() -> Iterator[Row]:
    yield from _lines()
    for name in ("H2O", "H2CO"):
        theirs = by_pyscf(f"hybrid-ion-{name}", atoms := molecule(name), _ionisation)
        neutral, ion = (tdks.ground_state(atoms, functional="pbe0", charge=n) for n in (0, 1))
        ours = ion.total_energy_eV - neutral.total_energy_eV
        yield near(f"{name}, pbe0: ionisation energy (eV)", ours, round(theirs, 3), 0.1, "(PySCF)")
    theirs = by_pyscf("hybrid-force-H2CO", atoms := molecule("H2CO"), _excited_force)
    result = tdks.excitations(atoms, functional="pbe0", excitations={"states": 1, "forces": True})
    ours = result.excitation_forces_eV_per_A[0][0][2]
    yield within("H2CO, pbe0: force of S₁ on oxygen (eV/Å)", ours, theirs, 0.05, "(PySCF)")


def _levels_of_metal(atoms: Atoms) -> list[float]:
    """Return PBE0's occupied ones: with X2C up to Kr, and with def2's core potentials beyond."""
    from pyscf import dft, gto

    basis, heavy = "def2-tzvpp", {each.symbol for each in atoms if each.number > 36}
    atom = [*zip(atoms.symbols, atoms.positions, strict=True)]
    # The basis is contracted for the non-relativistic atom, which would hide the shift of d levels.
    bases = {a.symbol: f"unc-{basis}" if 18 < a.number <= 36 else basis for a in atoms}
    system = gto.M(atom=atom, basis=bases, ecp=dict.fromkeys(heavy, basis), verbose=0)
    field = dft.RKS(system, "pbe0")
    field.grids.level = 2
    field = (field if heavy else field.x2c()).run()
    return (field.mo_energy[field.mo_occ > 0] / EV).tolist()


def hybrid_metals() -> Iterator[Row]:
    """The grid is that of the optical tasks."""
    molecules = {"MgH2": Atoms("MgH2", [[0, 0, 0], [0, 0, 1.7], [0, 0, -1.7]])}
    molecules |= {name: MOLECULES[name] for name in ("ZnH2", "CuH", "PdH2", "PtH2", "AgH")}
    for name, atoms in molecules.items():
        theirs = by_pyscf(f"hybrid-levels-{name}", atoms, _levels_of_metal)
        ours = tdks.ground_state(atoms, functional="pbe0", grid={"projectors": "on-site"})
        levels = np.array(ours.eigenvalues_eV)
        levels = levels[levels > levels[-1] - 10]
        errors = levels - theirs[-len(levels) :]
        worst = errors[np.abs(errors).argmax()]
        yield near(f"{name}, pbe0: the worst valence level's error (eV)", worst, 0, 0.3, "(PySCF)")


def hybrid_response() -> Iterator[Row]:
    """What it costs to take the states above the window from PBE."""
    cases = (("H2CO", "pbe0", 5), ("C2H4", "pbe0", 4), ("butadiene", "cam-b3lyp", 5.8))
    for name, functional, top in cases:
        (atoms := molecule(name)).rotate(atoms.positions[0] - atoms.positions[1], "x")
        theirs = by_pyscf(f"hybrid-alpha-{name}", atoms, partial(_polarizability, functional))
        spectrum = {"energies": [1, top], "axes": "x", "damping": 0.1}
        ours = tdks.absorption(atoms, functional=functional, spectrum=spectrum)
        quantity = f"{name}, {functional}, window to {top} eV: α along its first bond (Å³)"
        yield within(quantity, ours.polarizability_A3[0], theirs, 0.1, "(PySCF)")
