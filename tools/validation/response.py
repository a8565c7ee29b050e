"""Linear response against kicks, and against all-electron TDLDA."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms

import parallel_tdks as tdks

from .common import RUNS, Input, Row, dipole, in_columns, near, within
from .molecules import ACETYLENE, BENZENE, WATER


def _pair(symbols: str, bond: float) -> Atoms:
    return Atoms(symbols, [[0, 0, 0], [0.6 * bond, 0, 0.8 * bond]])


def _on(spacing: float, vacuum: float, domain: str = "box", **more: object) -> Input:
    return {"grid": {"spacing": spacing, "vacuum": vacuum, "domain": domain}, **more}


_SLOW = {"propagation": {"method": "verlet", "time_step": 0.005}}  # or the kick would err
# Each with its tables, and the top of its window in eV.
SYSTEMS = {
    "jellium 8": (tdks.Jellium(8, 3.4, 0.4), _on(0.9, 6, **_SLOW), 4),
    "jellium 12, open": (tdks.Jellium(12, 4.0, 0.4), _on(1.0, 6, "sphere", **_SLOW), 4),
    "jellium 21⁺": (tdks.Jellium(21, 4.6, 0.4), _on(1.0, 5, charge=1, **_SLOW), 5),
    "Na₂": (_pair("Na2", 3.0), _on(0.7, 6, "atoms", **_SLOW), 3),
    "NaMg, odd": (_pair("NaMg", 3.5), _on(0.7, 5, **_SLOW), 4),
    "LiH": (_pair("LiH", 1.6), _on(0.5, 5, "atoms"), 6),
    "H₂O": (WATER, _on(0.3, 3.3), 10),
    "OH⁻": (_pair("OH", 0.97), _on(0.33, 4, "sphere", charge=-1), 5),
    "O₂, open": (_pair("O2", 1.21), _on(0.3, 3), 9),
    "C₂H₂": (ACETYLENE, _on(0.35, 3.5, "atoms"), 10),
    "AgH": (_pair("AgH", 1.62), _on(0.32, 3.5, "atoms"), 6),
    "Ar": (Atoms("Ar"), _on(0.35, 3.5), 14),
}


def response_errors() -> Iterator[Row]:
    """The larger of the force's and the torque's error, over their largest values."""
    for number, (name, (system, tables, top)) in enumerate(SYSTEMS.items()):
        light = [dipole([1.5, 8, 2.5], [0.004, 0.007, 0.005], width=1)]
        if number % 3 == 0:
            light += [dipole([-6, 1, 7], [0.01, 0, 0], phase=60, width=1)]

        def run(spectrum: Input, system=system, tables=tables, top=top, light=light, number=number):
            energies = {"energies": {"start": 0.5, "stop": top, "step": 0.05}}
            is_kick = spectrum["method"] == "kick"
            result = tdks.force_spectrum(
                system,
                **{key: table for key, table in tables.items() if is_kick or key != "propagation"},
                pulse={"duration": 12},
                sources=light,
                spectrum=spectrum | energies,
                out=RUNS / f"{spectrum['method']}-{number}",
                **{"resume" if is_kick else "overwrite": True},
            )
            table = result.tables["force_spectrum"]
            values = [
                [table[f"{k}_{a}_{u}"] for a in "xyz"]
                for k, u in (("force", "aN"), ("torque", "aN_A"))
            ]
            return result, np.array(values)

        kick = run({"method": "kick"})[1]
        sizes = np.abs(kick).max(axis=(1, 2))
        for tolerance in (0.005, 0.02):
            result, ours = run({"method": "response", "tolerance": tolerance})
            error = (np.abs(ours - kick).max(axis=(1, 2)) / sizes.clip(sizes[0])).max()
            errors = error, result.response_error
            yield in_columns(f"{name}, to {tolerance}", errors, error < tolerance, ".1e")


def benzene() -> Iterator[Row]:
    source = "(PySCF, aug-cc-pVDZ)"
    spectrum = {"method": "response", "energies": {"start": 0, "stop": 7.5, "step": 0.02}}
    optics = tdks.absorption(BENZENE, spectrum=spectrum, out=RUNS / "benzene", resume=True)
    for axis, reference in ((0, 12.35), (2, 6.69)):
        ours = optics.polarizability_A3[axis]
        yield within(f"Benzene: α along {'xyz'[axis]} (Å³)", ours, reference, 0.03, source)
    yield near("Benzene: the strong line (eV)", optics.peaks_eV[0], 6.87, 0.03, source)
    yield within("Benzene: C₆ (au)", optics.c6_au, 1809, 0.03, source)

    references = {(0, 0, 6): (1178, 1349), (3, 0, 6): (807, 1106), (0, 5, 6): (254, 351)}
    forces = tdks.force_spectrum(
        BENZENE,
        sources=[dipole([0, 0, 6], [0, 0, 0.1], width=0.2)],
        spectrum={"method": "response", "energies": [2, 5], "damping": 0.1},
        scan={"positions": list(references)},
        out=RUNS / "benzene-force",
        resume=True,
    )
    points = (
        forces.positions_A,
        forces.energies_eV,
        forces.mean_force_aN,
        np.ravel([*references.values()]),
    )
    for position, energy, force, reference in zip(*points, strict=True):
        name = f"Benzene: F_z from {position} Å at {energy:g} eV (aN)"
        yield within(name, force[2], reference, 0.06, source)
