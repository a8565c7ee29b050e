"""Sodium clusters, against statistical mechanics and the statements of Ju (1993), chapter 4."""

from collections.abc import Iterator

import numpy as np
from scipy.constants import physical_constants

from parallel_tdks import Result

from .common import Row, below, beside, between, example, listed, near, run
from .figures import REFERENCE, save_marked

SIZES = (8, 14, 20, 30, 40)
BOLTZMANN = physical_constants["Boltzmann constant in eV/K"][0]
_MELTING, _BOILING = (200, 300), (850, 1000)


def melting(atoms: int) -> Result:
    settings = example("sodium-melting", cluster={"atoms": atoms}, thermal={"time_step": 2})
    return run(f"na{atoms}-melting", settings)


def _at(result: Result, column: str, kelvins: float) -> float:
    table = result.tables["thermal"]
    return float(np.interp(kelvins, table["temperature_K"], table[column]))


def sodium_ensemble() -> Iterator[Row]:
    table = (result := melting(20)).tables["thermal"]
    cool, source = table["temperature_K"] <= 200, "(equipartition)"
    kinetic = table["kinetic_energy_eV"] / (30 * BOLTZMANN * table["temperature_K"])
    error = np.abs(kinetic - 1)[cool].max()
    yield below("Na₂₀ to 200 K: mean kinetic energy, relative error", error, 0.01, source)
    error = np.abs(table["kinetic_heat_capacity"] / 30 - 1)[cool].max()
    yield below("its variance, relative error", error, 0.1, source)
    capacity = _at(result, "heat_capacity", 25) / 27
    yield near("heat capacity at 25 K, over the harmonic one", capacity, 1, 0.1, source)


def _peak(result: Result, low: float, high: float) -> float:
    """Of the heat capacity from the density of states, which joins all temperatures' samples."""
    table = result.tables["reweighted"]
    inside = (table["temperature_K"] > low) & (table["temperature_K"] < high)
    top = table["heat_capacity"][inside].argmax()
    return float(table["temperature_K"][inside][top]) if top < inside.sum() - 1 else np.nan


def _excess_states(result: Result, atoms: int) -> float:
    """log₁₀ of the density over Debye's at 0.4 eV per atom, in units of (3N − 6) / 2."""
    table = result.tables["density_of_states"]
    if table["segment"].max() > 1:
        return np.nan
    ends = np.array([_at(result, "potential_energy_eV", 25), 0.4 * atoms])
    logs = np.interp(ends, table["energy_eV"], table["log10_density"])
    return float(np.diff(logs - (3 * atoms - 8) / 2 * np.log10(ends))[0] / ((3 * atoms - 6) / 2))


def _order(result: Result, kelvins: int) -> float:
    """The most pairs in the first shell, over the fewest after it."""
    table = result.tables["distributions"]
    r, pairs = table["distance_A"], table[f"pairs_{kelvins}K_per_A"]
    return float(pairs[r < 4.3].max() / pairs[(r > 4) & (r < 5.3)].min().clip(1e-300))


def _inertia(result: Result, kelvins: int) -> np.ndarray:
    """[frame, moment], descending, per mass."""
    frames = result.fields[f"trajectory_{kelvins}K_A"]
    frames = frames - frames.mean(axis=1, keepdims=True)
    squares = np.linalg.eigvalsh(frames.mT @ frames / frames.shape[1])
    return squares.sum(axis=1, keepdims=True) - squares


def _surface(result: Result, kelvins: int) -> float:
    """In Å: between the radii that hold 75% and 99% of the atoms."""
    table = result.tables["distributions"]
    r = table["distance_A"]
    held = np.cumsum(table[f"atoms_{kelvins}K_per_A3"] * r**2)
    return float(np.diff(np.interp([0.75, 0.99], held / held[-1], r))[0])


def _thermodynamics(results: list[Result]) -> Iterator[Row]:
    excess = [*map(_excess_states, results, SIZES)]
    quantity = "Fig. 4.1: log₁₀ of the states over Debye's at 0.4 eV per atom, over (3N − 6)/2"
    yield beside(quantity, "about 1 (thesis)", excess, form=".2f")
    heats = [round(own.latent_heat_kJ_per_mol, 2) for own in results]
    yield between("Fig. 4.2: heat of fusion (kJ/mol)", heats, 2.36, 3.45, "(thesis)")
    for name, window, span in (("lower", (0, 450), _MELTING), ("upper", (450, 2000), _BOILING)):
        peaks = np.round([_peak(own, *window) for own in results], -1)
        yield Row(
            f"Fig. 4.3: the heat capacity's {name} peak (K)",
            "{} to {} (thesis)".format(*span),
            listed(peaks, "g").replace("nan", "none"),
            bool(((span[0] <= peaks) & (peaks <= span[1])).all()),
        )
    tables = [own.tables["thermal"] for own in results]
    jumps = [own["temperature_K"][np.argmax(own["lindemann_index"] > 0.1)] for own in tables]
    quantity = "Fig. 4.4: where the Lindemann index passes 0.1 (K)"
    yield beside(quantity, "around 200 (thesis)", jumps, min(jumps) >= 150)


def _geometry(results: list[Result]) -> Iterator[Row]:
    for n, (atoms, own) in enumerate(((20, results[2]), (40, results[4]))):
        found = [_order(own, kelvins) for kelvins in (100, 310, 800)]
        quantity = f"Fig. 4.{5 + n}, Na{atoms}: first peak over first dip at 100, 310, 800 K"
        yield beside(quantity, "it falls (thesis)", found, found == sorted(found, reverse=True))
        found = [_surface(own, kelvins) for kelvins in (100, 310, 800)]
        quantity = f"Fig. 4.{13 + n}, Na{atoms}: width of the surface at 100, 310, 800 K (Å)"
        yield beside(quantity, "it grows (thesis)", found, found == sorted(found))
    moments = [_inertia(own, 800) for own in results]
    shares = [-np.diff(own.mean(axis=0)) for own in moments]
    ratios = [first / second for first, second in shares]
    quantity = "Fig. 4.8: (I₁ − I₂) / (I₂ − I₃) at 800 K"
    yield beside(quantity, "below 1, a cigar (thesis)", ratios, max(ratios) < 1, ".2f")
    spreads = np.array([own.std(axis=0) / own.mean(axis=0) for own in moments])
    ratios = spreads[:, 2] / spreads[:, :2].max(axis=1)
    quantity = "Fig. 4.9: relative spread of I₃ over the others' at 800 K"
    yield beside(quantity, "above 1 (thesis)", ratios, min(ratios) > 1, ".2f")
    cold = [own.geometry["positions_A"].std(axis=0) for own in results]
    grown = [
        round(100 * (_at(own, "rms_radius_A", 500) / np.linalg.norm(size) - 1), 1)
        for own, size in zip(results, cold, strict=True)
    ]
    yield between("Fig. 4.10: growth of the radius at 500 K (%)", grown, 6, 15, "(thesis)")
    radii = [np.sqrt(_inertia(own, 500).sum(axis=1)) for own in results]
    spreads = [round(own.std() / own.mean(), 3) for own in radii]
    yield between("Fig. 4.10: its relative spread", spreads, 0.04, 0.07, "(thesis)")
    ratios = [_at(own, "beta", 800) / _at(own, "beta", 25) for own in results]
    yield beside(
        "Fig. 4.11: β at 800 K over β at 25 K", "it grows (thesis)", ratios, min(ratios) > 1
    )
    angles = [_at(own, "gamma_deg", 800) for own in results]
    yield beside("Fig. 4.12: γ at 800 K (°)", "below 30 (thesis)", angles, max(angles) < 30, ".0f")


def sodium_melting() -> Iterator[Row]:
    """A row's values are those of the five sizes."""
    results = [melting(atoms) for atoms in SIZES]
    yield from _thermodynamics(results)
    yield from _geometry(results)

    def mark(figure):
        for span in (_MELTING, _BOILING):
            figure.axes[1].axvspan(*span, alpha=0.15, label="the thesis's peaks", **REFERENCE)

    save_marked("na20-melting", results[2], "thermodynamics", mark)


def sodium_plasmon() -> Iterator[Row]:
    result = run("sodium-hot-absorption", example("sodium-hot-absorption"))
    (cold, hot), error = result.plasmon_eV, result.plasmon_error_eV[1]
    yield Row(
        "Na₈: centre of the strength from 1 to 4 eV, at 0 and 500 K (eV)",
        "a red shift (thesis)",
        f"{cold:.2f}, {hot:.2f} ± {error:.2f}",
        hot < cold,
    )
    widths = result.plasmon_width_eV
    quantity = "its standard deviation, with 0.16 eV of broadening (eV)"
    yield beside(quantity, "wider when hot (thesis)", widths, widths[1] > widths[0], ".2f")
