"""The four cages of Ju's thesis (1993), chapter 3."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import find_peaks

from parallel_tdks import Result

from .c60 import CHAPTER
from .common import Row, beside, between, example, listed, near, run, within
from .figures import save_marked

_PI, _SIGMA = (6, 10), (18, 22)  # the plasmons, in eV
# Of Table 3.1, with the first parameters: the energies and strengths that stand alone.
_FREE = {2.88: 4.04, 3.12: 6.09, 4.28: 3.95}
_SCREENED = {2.94: 0.027, 3.74: 0.66, 4.78: 1.37, 5.69: 1.15, 5.94: 0.21, 6.13: 2.48, 6.26: 0.50}
_SCREENED |= {6.76: 0.40, 6.90: 0.15}


def _plasmons(energies: np.ndarray, values: np.ndarray) -> list[float]:
    """The highest peak below 12 eV, and the highest above; NaN where there is none."""
    peaks = find_peaks(values)[0]
    sides = (peaks[energies[peaks] < 12], peaks[energies[peaks] >= 12])
    return [energies[side[values[side].argmax()]] if len(side) else np.nan for side in sides]


def _both_plasmons(quantity: str, energies: np.ndarray, values: np.ndarray) -> Row:
    pi, sigma = _plasmons(energies, values)
    met = _PI[0] <= pi <= _PI[1] and _SIGMA[0] <= sigma <= _SIGMA[1]
    return beside(f"{quantity} (eV)", "6 to 10, 18 to 22 (thesis)", [pi, sigma], met, ".1f")


def _responses(result: Result) -> tuple[np.ndarray, list[np.ndarray]]:
    table = result.tables["multipole_response"]
    return table["energy_eV"], [own for name, own in table.items() if name.startswith("rpa")]


def cage_lines() -> Iterator[Row]:
    response = {"method": "spherical", "multipoles": [1]}
    result = run("c60-lines", example("c20-plasmons", system={"cage": "C60"}, response=response))
    yield near("Fig. 3.1: gap (eV)", result.gap_eV, 2.2, 0.05, "(thesis)")
    yield near("Fig. 3.1: occupied width (eV)", result.occupied_width_eV, 19.1, 0.05, "(thesis)")
    for kind, name, theirs in (("free", "free_lines", _FREE), ("RPA", "lines", _SCREENED)):
        energies, strengths = (result.tables[name][k] for k in ("energy_eV", "oscillator_strength"))
        nearest = np.abs(energies[:, None] - [*theirs]).argmin(axis=0)
        for what, ours, own in (
            ("energies (eV)", energies, theirs),
            ("strengths", strengths, theirs.values()),
        ):
            yield beside(f"Table 3.1: {kind} {what}", f"{listed(own)} (thesis)", ours[nearest])
    for kind, ours, theirs in (
        ("free", result.free_polarizability_A3, 195),
        ("RPA", result.polarizability_A3, 56),
    ):
        yield within(f"{kind} polarizability (Å³)", np.mean(ours), theirs, 0.02, "(thesis)")


def _multipoles(number: int, cage: str, result: Result) -> Iterator[Row]:
    energies, responses = _responses(result)
    peaks = np.array([_plasmons(energies, values) for values in responses]).T
    for name, ours, (low, high) in zip("πσ", peaks, (_PI, _SIGMA), strict=True):
        quantity = f"Fig. 3.{number}, {cage}: {name} peak of S for L = 0 to 8 (eV)"
        text = listed(ours, ".1f").replace("nan", "none")
        yield Row(quantity, f"around {low} to {high} (thesis)", text, None)


def _structure_factor(figure: str, result: Result) -> Iterator[Row]:
    table = result.tables["structure_factor"]
    momenta, values = table["momentum_per_A"].round(6), table["structure_factor_per_eV"]
    quantity = f"{figure}: momentum of the largest S(ω, q) (1/Å)"
    yield between(quantity, [momenta[values.argmax()]], 1.5, 2, "(thesis)")
    peaks = [_plasmons(table["energy_eV"][momenta == q], values[momenta == q]) for q in (1, 2)]
    quantity = f"{figure}: π and σ peaks at 1/Å, and at 2/Å (eV)"
    yield beside(quantity, "7, 20, 10, 22 (thesis)", np.ravel(peaks), form=".1f")


def cages() -> Iterator[Row]:
    more = {"C70": {"momenta": [0.5, 1, 1.25, 1.5, 1.75, 2, 2.25, 2.5]}}
    results = {
        cage: run(
            f"{cage}-plasmons", example(f"{cage.lower()}-plasmons", response=more.get(cage, {}))
        )
        for cage in ("C20", "C60", "C70")
    }
    results["C100"] = run("C100-multipoles", example("c20-plasmons", system={"cage": "C100"}))
    for number, (cage, result) in enumerate(results.items(), 2):
        yield from _multipoles(number, cage, result)
    for n, cage in enumerate(("C60", "C70")):
        energies, responses = _responses(result := results[cage])
        yield _both_plasmons(
            f"Fig. 3.{6 + n}, {cage}: peaks of ωS", energies, energies * responses[1]
        )
        yield from _structure_factor(f"Fig. 3.{10 + n}, {cage}", result)
        loss = result.tables["energy_loss"].values()
        yield _both_plasmons(f"Fig. 3.{12 + n}, {cage}: peaks of the energy loss", *loss)
    peaks = []
    for name, axis in (("along", [0, 0, 1]), ("across", [1, 0, 0])):
        result = run(f"C100-{name}", example("c100-plasmons", response={"axis": axis}))
        energies, (response,) = _responses(result)
        peaks += _plasmons(energies, response)
    quantity = "Fig. 3.8, 3.9, C100: π and σ peaks along the axis, and across (eV)"
    yield beside(quantity, "nearly the same (thesis)", peaks, form=".1f")
    forces = [results["C60"].mean_force_aN[index][1] for index in (2, -1)]
    reference = f"{listed(CHAPTER.values())} (chapter, TDDFT)"
    yield beside("C60: force at 1.0 and 3.6 eV (aN)", reference, forces, form=".2f")

    def mark(figure):
        for axes in figure.axes:
            for span in (_PI, _SIGMA):
                axes.axvspan(*span, color="C0", alpha=0.15, label="the thesis's plasmons")

    save_marked("c60-multipoles", results["C60"], "multipole_response", mark)
