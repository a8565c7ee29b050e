"""Correlation energies and their mass formula."""

import numpy as np
from matplotlib.figure import Figure

from ...run.figures import Drawing, by_table
from ...run.results import Result


def _curvature(figure: Figure, result: Result) -> None:
    table, summary, axes = result.tables["nuclei"], result.summary, figure.subplots()
    sizes, energies = np.cbrt(2 * table["protons"]), table["energy_per_cbrt_A_MeV"]
    axes.plot(sizes, energies, "o", label="ring sum, marked by Z")
    for size, energy, protons in zip(sizes, energies, table["protons"], strict=True):
        axes.annotate(
            str(protons), (size, energy), xytext=(4, 4), textcoords="offset points", fontsize=8
        )
    if summary["curvature_MeV"] is not None:
        x = np.linspace(sizes.min(), sizes.max())
        fit = summary["curvature_MeV"] + summary["surface_MeV"] * x + summary["volume_MeV"] * x**2
        value, error = summary["curvature_MeV"], summary["curvature_error_MeV"]
        axes.plot(x, fit, label=f"fit: $a_c$ = {value:.1f} ± {error:.1f} MeV")
    axes.set(xlabel="$A^{1/3}$", ylabel="correlation energy / $A^{1/3}$ (MeV)")
    axes.set(title="Correlation energy of N = Z nuclei")
    axes.margins(0.08)
    figure.legend(loc="outside lower center", ncols=2)


_BY_TABLE = {"nuclei": {"curvature": _curvature}}


def drawings(result: Result) -> dict[str, Drawing]:
    return by_table(result, _BY_TABLE)
