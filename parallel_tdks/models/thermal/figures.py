"""Averages against temperature, distributions, and thermal spectra."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...output.figures.captions import system_name
from ...run.figures import Drawing, by_table, legend_beside
from ...run.results import Result, Table


def _with_errors(
    axes: Axes, table: Table, pattern: str, label: str = "", style: str = "o-"
) -> None:
    values, errors = table[pattern.format("")], table[pattern.format("_error")]
    axes.errorbar(
        table["temperature_K"], values, errors, fmt=style, markersize=3, linewidth=1, label=label
    )
    axes.set(xlabel="temperature (K)")


def _segments(table: Table) -> list[Table]:
    return [
        {name: values[table["segment"] == n] for name, values in table.items()}
        for n in np.unique(table["segment"])
    ]


def _thermodynamics(figure: Figure, result: Result) -> None:
    table, atoms = result.tables["thermal"], len(result.geometry["atomic_numbers"])
    figure.set_size_inches(9.5, 7)
    energy, capacity, motion, states = figure.subplots(2, 2).ravel()
    for axes, pattern in ((energy, "potential_energy{}_eV"), (capacity, "heat_capacity{}")):
        _with_errors(axes, table, pattern, "direct", "o")
        for index, part in enumerate(_segments(result.tables["reweighted"])):
            values, errors = part[pattern.format("")], part[pattern.format("_error")]
            axes.plot(
                part["temperature_K"],
                values,
                "C1",
                label=None if index else "from the density of states",
            )
            axes.fill_between(
                part["temperature_K"], values - errors, values + errors, color="C1", alpha=0.3
            )
    capacity.axhline((3 * atoms - 6) / 2, color="k", linestyle=":", label="harmonic")
    _with_errors(motion, table, "vibrational_energy{}_eV", "vibration", "C2o-")
    _with_errors(motion, table, "rotational_energy{}_eV", "rotation", "C4s-")
    for part in _segments(result.tables["density_of_states"]):
        states.plot(part["energy_eV"], part["log10_density"], "C1")
    energy.set(ylabel="potential energy above the minimum (eV)")
    capacity.set(ylabel="potential heat capacity ($k_B$)")
    motion.set(ylabel="kinetic energy (eV)")
    states.set(
        xlabel="potential energy above the minimum (eV)",
        ylabel="log$_{10}$ density of states + constant",
    )
    handles = capacity.get_legend_handles_labels()[0] + motion.get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=5)
    figure.suptitle(f"Thermodynamics of {system_name(result)}")


def _shape(figure: Figure, result: Result) -> None:
    table = result.tables["thermal"]
    figure.set_size_inches(11, 6.5)
    panels = {
        "Lindemann index": ["lindemann_index{}"],
        "rms radius (Å)": ["rms_radius{}_A"],
        "moments of inertia / mass (Å²)": [f"inertia_{k}{{}}_A2" for k in (1, 2, 3)],
        "β": ["beta{}"],
        "γ (degrees)": ["gamma{}_deg"],
    }
    for index, (label, patterns) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(2, 3, index, ylabel=label)
        for number, pattern in enumerate(patterns, 1):
            _with_errors(axes, table, pattern, f"$I_{number}$")
        if len(patterns) > 1:
            legend_beside(axes)
    figure.suptitle(f"Size and shape of {system_name(result)}")


def _distributions(figure: Figure, result: Result) -> None:
    table, temperatures = result.tables["distributions"], result.tables["thermal"]["temperature_K"]
    shown = temperatures[np.unique(np.linspace(0, len(temperatures) - 1, 5).round().astype(int))]
    figure.set_size_inches(10, 4.4)
    pairs, atoms = figure.subplots(1, 2)
    for temperature, colour in zip(
        shown, colormaps["plasma"](np.linspace(0, 0.85, len(shown))), strict=True
    ):
        name, r = f"{temperature:.12g}K", table["distance_A"]
        pairs.plot(r, table[f"pairs_{name}_per_A"], color=colour, label=f"{temperature:g} K")
        atoms.plot(r, table[f"atoms_{name}_per_A3"], color=colour)
    size = 1.6 * np.linalg.norm(result.geometry["positions_A"], axis=1).max() + 1
    pairs.set(
        xlabel="distance (Å)", ylabel="pairs per Å", xlim=(0, 2 * size), title="Pair correlation"
    )
    atoms.set(
        xlabel="distance from the centre (Å)",
        ylabel="atoms per Å³",
        xlim=(0, size),
        title="Radial density",
    )
    # An atom at the very centre makes a spike that would flatten the rest.
    atoms.set_ylim(0, 1.2 * table[f"atoms_{shown[0]:.12g}K_per_A3"][r > 1].max())
    figure.legend(*pairs.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(f"Where the atoms of {system_name(result)} are")


def _spectra(figure: Figure, result: Result) -> None:
    table, axes = result.tables["thermal_spectra"], figure.subplots()
    sizes = {k[5:]: np.abs(values).max() for k, values in table.items() if k.startswith("mean_")}
    for name in (name for name, size in sizes.items() if size >= 1e-3 * max(sizes.values())):
        group, quantity = name.split("K_")
        label = f"{group} K" + (
            f", {quantity.split('_')[1]}" if quantity.startswith("force") else ""
        )
        mean, error = table[f"mean_{name}"], table[f"error_{name}"]
        axes.plot(table["energy_eV"], mean, label=label)
        axes.fill_between(table["energy_eV"], mean - error, mean + error, alpha=0.3)
    unit = "mean force (aN)" if quantity.startswith("force") else "strength function (1/eV)"
    axes.set(xlabel="photon energy (eV)", ylabel=unit)
    axes.set(title=f"{system_name(result)}: the mean over snapshots, with its error")
    axes.margins(x=0)
    legend_beside(axes)


_BY_TABLE = {
    "thermal": {"thermodynamics": _thermodynamics, "shape": _shape},
    "distributions": {"distributions": _distributions},
    "thermal_spectra": {"thermal_spectra": _spectra},
}


def drawings(result: Result) -> dict[str, Drawing]:
    return by_table(result, _BY_TABLE)
