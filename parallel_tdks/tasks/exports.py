"""Results in the formats of other programs."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ..aliases import Array
from ..run.atomic import replacing
from ..run.results import Result
from ..units import ANGSTROM, ATTONEWTON, FS
from .files.monomers import MONOMER, save_monomer

_ATOMIC_UNITS = {"_e_per_A3": ANGSTROM**-3, "_aN_per_A3": ATTONEWTON / ANGSTROM**3}


def exports(result: Result) -> dict[str, Callable[[Path], None]]:
    """The file names that suit this result, each with its writer."""
    writers: dict[str, Callable[[Path], None]] = {}
    for name, values in result.fields.items():
        if not (ending := next((end for end in _ATOMIC_UNITS if name.endswith(end)), None)):
            continue
        stem, scaled = name.removesuffix(ending), values * _ATOMIC_UNITS[ending]
        parts = (
            {"": scaled} if values.ndim == 3 else dict(zip(("_x", "_y", "_z"), scaled, strict=True))
        )
        for suffix, part in parts.items():
            writers[f"{stem}{suffix}.cube"] = partial(_write_cube, result, part)
    for axis in "xyz":
        if f"kick_{axis}" in result.tables:
            writers[f"dm_{axis}.dat"] = partial(_write_gpaw_dipole, result, axis)
    if result.monomer:
        writers[MONOMER] = partial(save_monomer, monomer=result.monomer)
    return writers


def _write_cube(result: Result, values: Array, path: Path) -> None:
    from ase import Atoms
    from ase.io.cube import write_cube

    geometry = result.geometry
    cell = np.array(values.shape) * geometry["spacing_A"]
    atoms = Atoms(geometry["atomic_numbers"], geometry["positions_A"], cell=cell)
    with replacing(path) as target, target.open("w") as file:
        write_cube(file, atoms, values, geometry["first_point_A"], f"{path.stem}, in atomic units")


def _write_gpaw_dipole(result: Result, axis: str, path: Path) -> None:
    """The layout that gpaw.tddft.spectrum.photoabsorption_spectrum reads, in atomic units."""
    table = result.tables[f"kick_{axis}"]
    kick = [result.summary["kick_per_A"] / ANGSTROM * (axis == name) for name in "xyz"]
    dipoles = [table[f"dipole_{name}_eA"] * ANGSTROM for name in "xyz"]
    rows = np.column_stack([table["time_fs"] * FS, table["induced_charge"], *dipoles])
    header = "time norm dmx dmy dmz\nKick = [{:.12e}, {:.12e}, {:.12e}]; Time = 0.0".format(*kick)
    with replacing(path) as target:
        np.savetxt(target, rows, fmt="%22.12e", header=header)
