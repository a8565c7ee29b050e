"""Atoms and small molecules on the default grids, against Quantum ESPRESSO and PySCF."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ase import Atoms
from scipy.spatial.transform import Rotation

import parallel_tdks as tdks
from parallel_tdks.atoms.all_electron import solve_atom
from parallel_tdks.run.examples import shipped
from parallel_tdks.units import EV

from .common import RUNS, Row, below, dipole, in_columns, near, within

# PseudoDojo v0.4 LDA files, and Troullier-Martins C and N from ld1.x; see docs/validation.md.
FILES = Path(os.environ.get("TDKS_PSEUDO_DIR", "../shared/data/pseudopotentials"))
WATER = Atoms("OH2", [[0, 0, 0.1173], [0, 0.7572, -0.4692], [0, -0.7572, -0.4692]])
ACETYLENE = Atoms("C2H2", [[0, 0, z] for z in (0.6, -0.6, 1.66, -1.66)])
FOLLOWING = {"domain": "atoms"}


def _saved(name: str) -> dict[str, object]:
    return {"out": RUNS / name, "resume": True, "verbose": True}


def atoms() -> Iterator[Row]:
    for symbol, number, total, levels in (
        ("C", 6, -37.424262, (-13.632, -5.423)),
        ("N", 7, -54.022504, (-18.398, -7.247)),
    ):
        atom = solve_atom(number)
        yield near(f"{symbol}: total energy (Ha)", atom.total_energy, total, 2e-6, "(ld1.x)")
        errors = [abs(atom.levels[2, l] / EV - level) for l, level in enumerate(levels)]
        yield below(f"{symbol}: 2s and 2p against ld1.x, largest error (eV)", max(errors), 1e-3)


def benzene_atoms() -> Atoms:
    ring = np.array([[np.cos(a), np.sin(a), 0] for a in np.arange(6) * np.pi / 3])
    return Atoms("C6H6", np.vstack([1.39 * ring, 2.48 * ring]))


BENZENE = benzene_atoms()


def water() -> Iterator[Row]:
    levels = {}
    for kind in ("upf", "psp8"):
        files = {symbol: FILES / f"{symbol}.dojo.{kind}" for symbol in "OH"}
        # Both formats give the same digest, so the second run would reuse the first.
        options = _saved(f"water-{kind}") | {"ground_state": {"reuse": False}}
        result = tdks.ground_state(WATER, pseudopotentials=files, **options)
        levels[kind] = np.array(result.eigenvalues_eV)
    error = np.abs(levels["upf"] - [-25.218, -13.308, -9.386, -7.390]).max()
    yield below("H₂O: levels against pw.x, largest error (eV)", error, 0.03)
    yield below("H₂O: UPF against psp8 (eV)", np.abs(levels["upf"] - levels["psp8"]).max(), 0.003)


def nc6n_levels() -> Iterator[Row]:
    files = {symbol: FILES / f"{symbol}.tm.upf" for symbol in "CN"}
    for name, grid in (("default", {}), ("0.14 Å", {"spacing": 0.14})):
        options = _saved(f"nc6n-levels-{name.split()[0]}")
        result = tdks.ground_state(
            shipped()["nc6n.xyz"], pseudopotentials=files, grid=grid | FOLLOWING, **options
        )
        yield near(
            f"{name} spacing: lowest level (eV)", result.eigenvalues_eV[0], -23.62, 0.03, "(pw.x)"
        )
        yield near(
            f"{name} spacing: highest level (eV)", result.eigenvalues_eV[-1], -7.868, 0.03, "(pw.x)"
        )
        yield Row(
            f"{name} spacing: total energy (eV)",
            "-1465.5 (pw.x, 70 Ry)",
            f"{result.total_energy_eV:.2f}",
            None,
        )


def nc6n_across() -> Iterator[Row]:
    tables = {"grid": FOLLOWING | {"spacing": 0.22, "vacuum": 5}, "propagation": {"duration": 1.5}}
    result = tdks.absorption(
        shipped()["nc6n.xyz"], spectrum={"axes": "y"}, **tables, **_saved("nc6n-across")
    )
    yield within(
        "polarizability across, at 0.22 Å (Å³)", result.polarizability_A3[1], 6.5, 0.05, "(PySCF)"
    )


def acetylene() -> Iterator[Row]:
    tables = {"spectrum": {"axes": ["x", "z"]}, "propagation": {"duration": 2}, "grid": FOLLOWING}
    result = tdks.absorption(ACETYLENE, **tables, **_saved("c2h2-absorption"))
    error = np.abs(np.array(result.eigenvalues_eV) - [-18.53, -14.01, -12.26, -7.385, -7.385]).max()
    yield below("C₂H₂: levels against all-electron PySCF, largest error (eV)", error, 0.2)
    yield within(
        "C₂H₂: polarizability across (Å³)", result.polarizability_A3[0], 2.95, 0.05, "(PySCF)"
    )
    yield within(
        "C₂H₂: polarizability along (Å³)", result.polarizability_A3[2], 4.71, 0.05, "(PySCF)"
    )

    def force(name: str, turn: Rotation, shift: np.ndarray) -> np.ndarray:
        molecule = Atoms(ACETYLENE.symbols, turn.apply(ACETYLENE.positions) + shift)
        source = dipole(turn.apply([0, 0, 7]) + shift, turn.apply([0.1, 0, 0]))
        tables = {"pulse": {"energy": 2, "duration": 6}, "sources": [source], "grid": FOLLOWING}
        return np.array(tdks.pulse(molecule, **tables, **_saved(name)).mean_force_aN)

    upright = force("c2h2-force", Rotation.identity(), np.zeros(3))
    yield within("C₂H₂: force (aN)", upright[2], 33.6, 0.05, "(PySCF)")
    turn = Rotation.from_euler("xyz", [37, -52, 19], degrees=True)
    moved = force("c2h2-force-moved", turn, np.array([3.1, -7.7, 0.43]))
    change = np.linalg.norm(moved - turn.apply(upright)) / np.linalg.norm(upright)
    yield below("C₂H₂: force after moving and rotating, relative error", change, 0.02)


def grid_shift() -> Iterator[Row]:
    """The box is centred on the atoms, so one more point on an axis shifts them half a spacing."""
    nitrogen = Atoms("N2", [[0, 0, 0], [1.098, 0, 0]])
    for spacing in (0.3, 0.2):
        for name, molecule in (("N₂", nitrogen), ("C₂H₂", ACETYLENE), ("H₂O", WATER)):
            points = np.ceil((np.ptp(molecule.positions, axis=0) + 7) / spacing)
            results = [
                tdks.ground_state(
                    molecule,
                    grid={"spacing": spacing, "box": (points + extra) * spacing},
                    ground_state={"tolerance": 1e-4},
                )
                for extra in ([0, 0, 0], [1, 0, 0], [0, 1, 1], [1, 1, 1])
            ]
            levels = np.ptp([result.eigenvalues_eV for result in results], axis=0).max()
            total = np.ptp([result.total_energy_eV for result in results])
            yield in_columns(f"{name} at {spacing} Å", [levels, total], form=".3f")
