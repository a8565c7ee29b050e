"""Multipole responses, lines, and electron scattering."""

import numpy as np
from matplotlib.figure import Figure

from ...output.figures import curves
from ...output.figures.captions import system_name
from ...run.figures import Drawing, by_table
from ...run.results import Result


def _multipoles(figure: Figure, result: Result) -> None:
    table = result.tables["multipole_response"]
    names = [name.removeprefix("rpa") for name in table if name.startswith("rpa")]
    across = min(len(names), 3)
    down = -(-len(names) // across)
    if len(names) > 1:
        figure.set_size_inches(3.4 * across, 2.5 * down + 0.5)
    for index, name in enumerate(names, 1):
        axes, (_, order, power, *_) = figure.add_subplot(down, across, index), name.split("_")
        axes.plot(table["energy_eV"], table[f"free{name}"], "k--", linewidth=1, label="free")
        axes.plot(table["energy_eV"], table[f"rpa{name}"], "C3", label="RPA")
        axes.set(xlabel="energy (eV)", ylabel=f"S (Å$^{{{power[1:]}}}$/eV)", title=f"L = {order}")
        axes.margins(x=0)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(f"Multipole response of {system_name(result)}")


def _lines(figure: Figure, result: Result) -> None:
    free, screened = figure.subplots(2, sharex=True)
    last = result.tables["lines"]["energy_eV"].max(initial=5) + 0.2
    for axes, name, label in ((free, "free_lines", "free"), (screened, "lines", "RPA")):
        table = result.tables[name]
        shown = table["energy_eV"] < last
        axes.vlines(table["energy_eV"][shown], 0, table["oscillator_strength"][shown])
        axes.set(ylabel=f"{label} oscillator strength", ylim=(0, None))
    free.set(title=f"Dipole lines of {system_name(result)}")
    screened.set(xlabel="energy (eV)", xlim=(0, last))


def _structure_factor(figure: Figure, result: Result) -> None:
    table, axes = result.tables["structure_factor"], figure.subplots()
    (energies, rows), (momenta, places) = (
        np.unique(table[name], return_inverse=True) for name in ("energy_eV", "momentum_per_A")
    )
    values = np.zeros((len(momenta), len(energies)))
    values[places, rows] = table["structure_factor_per_eV"]
    mesh = axes.pcolormesh(energies, momenta, values, shading="nearest", cmap="magma")
    axes.set(xlabel="energy (eV)", ylabel="momentum (1/Å)")
    axes.set(title=f"Dynamic structure factor of {system_name(result)}")
    figure.colorbar(mesh, label="S(ω, q) (1/eV)")


def _energy_loss(figure: Figure, result: Result) -> None:
    table, axes, loss = result.tables["energy_loss"], figure.subplots(), result.input["loss"]
    axes.plot(table["energy_eV"], table["cross_section_A2_per_sr_per_eV"])
    title = (
        f"Energy loss to {system_name(result)}: electrons of {loss['beam_energy']:g} eV at "
        f"{loss['angle']:g} ± {loss['cone']:g}°"
    )
    axes.set(xlabel="energy lost (eV)", ylabel="cross-section (Å² / sr eV)", title=title)
    axes.margins(x=0)


_BY_TABLE = {
    "multipole_response": {"multipole_response": _multipoles},
    "lines": {"lines": _lines},
    "structure_factor": {"structure_factor": _structure_factor},
    "energy_loss": {"energy_loss": _energy_loss},
}


def drawings(result: Result) -> dict[str, Drawing]:
    return by_table(result, curves.BY_TABLE) | by_table(result, _BY_TABLE)
