"""The four cages of Ju's thesis (1993), against its statements."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import find_peaks

from .common import RUNS, Row, example, near, run


def _plasmons(energies: np.ndarray, values: np.ndarray) -> str:
    """The highest peak below 12 eV, and the highest above."""
    peaks = find_peaks(values)[0]
    sides = (peaks[energies[peaks] < 12], peaks[energies[peaks] >= 12])
    return ", ".join(
        f"{energies[side[values[side].argmax()]]:.1f}" if len(side) else "none" for side in sides
    )


def cages() -> Iterator[Row]:
    tddft = RUNS / "c60-spectrum"
    for cage in ("c20", "c60", "c70", "c100"):
        compares = cage == "c60" and (tddft / "results.h5").exists()
        changes = {"spectrum": {"compare": str(tddft)}} if compares else {}
        result = run(f"{cage}-plasmons", example(f"{cage}-plasmons", **changes))
        table, name = result.tables["multipole_response"], cage.upper()
        peaks = _plasmons(table["energy_eV"], table["energy_eV"] * table["rpa_1_A2_per_eV"])
        yield Row(f"{name}: π and σ plasmons in ωS (eV)", "6-10, 18-22 (thesis)", peaks, None)
        if loss := result.tables.get("energy_loss"):
            yield Row(
                f"{name}: peaks of the energy loss (eV)",
                "6-10, 18-22 (thesis)",
                _plasmons(*loss.values()),
                None,
            )
        if factor := result.tables.get("structure_factor"):
            top = factor["momentum_per_A"][factor["structure_factor_per_eV"].argmax()]
            yield near(
                f"{name}: momentum of the largest S(ω, q) (1/Å)",
                round(top, 6),
                1.75,
                0.25,
                "(thesis)",
            )
        if "mean_force_aN" in result.summary:
            forces = ", ".join(f"{result.mean_force_aN[index][1]:.2f}" for index in (2, -1))
            yield Row(
                f"{name}: force at 1.0 and 3.6 eV (aN)", "1.29, 1.41 (chapter, TDDFT)", forces, None
            )
