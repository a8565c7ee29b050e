"""Levels, time series and spectra."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...aliases import Array
from ...run.results import Result, Table


def plot_columns(
    axes: Axes, table: Table, x: str, pattern: str, labels: Sequence[str] = "xyz"
) -> None:
    """One line for each column that the pattern names and the table has."""
    for index, label in enumerate(labels):
        if (name := pattern.format(label)) in table:
            axes.plot(table[x], table[name], color=f"C{index}", linewidth=1, label=label)
    axes.margins(x=0)


def _levels(figure: Figure, result: Result) -> None:
    table, axes = result.tables["levels"], figure.subplots()
    spins = table.get("spin", 0 * table["level"])
    scale = {"vmin": 0, "vmax": 1 if "spin" in table else 2, "cmap": "viridis_r"}
    for spin, marker, name in ((0, "o", None), (1, "^", "spin up"), (-1, "v", "spin down")):
        if (own := spins == spin).any():
            places, colours = (
                (table["level"][own], table["energy_eV"][own]),
                table["electrons"][own],
            )
            dots = axes.scatter(*places, c=colours, marker=marker, label=name, **scale)  # type: ignore[arg-type]
    if "spin" in table:
        axes.legend(loc="lower right")
    axes.set(xlabel="level", ylabel="energy (eV)", title="Levels")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    figure.colorbar(dots, label="electrons")


def _force(figure: Figure, result: Result) -> None:
    table = result.tables["time_series"]
    force, torque = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    plot_columns(force, table, "time_fs", "force_{}_aN")
    plot_columns(torque, table, "time_fs", "torque_{}_aN_A")
    force.set(ylabel="force (aN)", title="Optical force")
    if mean := result.summary.get("mean_force_aN"):
        main = int(np.argmax(np.abs(mean)))
        label = f"mean {'xyz'[main]}: {mean[main]:.3g} aN"
        force.axhline(mean[main], color="k", linestyle="--", linewidth=1, label=label)
    force.legend(loc="upper right")
    torque.set(xlabel="time (fs)", ylabel="torque (aN Å)")


_PAIRS = ("xx", "yy", "zz", "xy", "xz", "yz")


def _multipoles(figure: Figure, result: Result) -> None:
    table = result.tables["time_series"]
    dipole, quadrupole = figure.subplots(2, sharex=True)
    plot_columns(dipole, table, "time_fs", "dipole_{}_eA")
    plot_columns(quadrupole, table, "time_fs", "quadrupole_{}_eA2", _PAIRS)
    dipole.set(ylabel="dipole (e Å)", title="Induced moments")
    quadrupole.set(xlabel="time (fs)", ylabel="quadrupole (e Å²)")
    for axes in (dipole, quadrupole):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _energy(figure: Figure, result: Result) -> None:
    table, series = result.tables["energy"], result.tables["time_series"]
    energy, charge = figure.subplots(2, sharex=True)
    energy.plot(table["time_fs"], table["energy_eV"] - table["energy_eV"][0], ".-", markersize=3)
    energy.set(ylabel="energy gained (eV)", title="Energy and norm")
    charge.plot(series["time_fs"], series["electrons"][0] - series["electrons"])
    charge.set(xlabel="time (fs)", ylabel="electrons lost")


def _harmonics(figure: Figure, result: Result) -> None:
    table = result.tables["harmonics"]
    figure.set_figheight(6)
    dipole, quadrupole = figure.subplots(2, sharex=True)
    plot_columns(dipole, table, "order", "dipole_{}_A2_per_fs2")
    plot_columns(quadrupole, table, "order", "quadrupole_{}_A4_per_fs2", _PAIRS)
    dipole.set(ylabel=r"$|\ddot d(\omega)|^2$ (Å²/fs²)", title="Harmonic spectra")
    quadrupole.set(xlabel="harmonic order", ylabel=r"$|\ddot Q(\omega)|^2$ (Å⁴/fs²)")
    last = round(table["order"][-1])
    quadrupole.set_xticks(range(0, last + 1, 1 + last // 26))
    for axes in (dipole, quadrupole):
        top = max(axes.dataLim.ymax, 1e-250)
        axes.set(ylim=(top * 1e-15, top * 10), yscale="log")
        axes.grid(axis="x", linewidth=0.4)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _absorption(figure: Figure, result: Result) -> None:
    table, axes = result.tables["absorption"], figure.subplots()
    plot_columns(axes, table, "energy_eV", "strength_{}_per_eV")
    axes.plot(table["energy_eV"], table["strength_per_eV"], "k", linewidth=1.4, label="mean")
    axes.set(xlabel="photon energy (eV)", ylabel="strength function (1/eV)", title="Absorption")
    axes.legend()


_SCANNED = {
    "energy_eV": "photon energy (eV)",
    **{f"source_{axis}_A": f"source position {axis} (Å)" for axis in "xyz"},
    "strength": "source strength (multiple of the input's)",
}


def _scan_curves(table: Table) -> tuple[str, list[Array]]:
    """The first quantity that varies, and the rows of each curve along it."""
    present = [name for name in _SCANNED if name in table]
    x = next((name for name in present if np.ptp(table[name])), "energy_eV")
    # The three coordinates of a position make one quantity.
    others = [table[name] for name in present if name.split("_")[0] != x.split("_")[0]]
    curve_of = np.unique(np.column_stack(others), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(table[x])
    return x, [order[curve_of[order] == curve] for curve in np.unique(curve_of)]


def _force_spectrum(figure: Figure, result: Result) -> None:
    table, axes = result.tables["force_spectrum"], figure.subplots()
    forces = np.array([table[f"force_{axis}_aN"] for axis in "xyz"])
    x, curves = _scan_curves(table)
    for number, rows in enumerate(curves):
        if x == "strength":
            sizes = np.linalg.norm(forces[:, rows], axis=0).clip(1e-300)
            axes.loglog(table[x][rows], sizes, "C0.-", label=None if number else "magnitude")
            continue
        for index, axis in enumerate("xyz"):
            axes.plot(
                table[x][rows], forces[index, rows], f"C{index}.-", label=None if number else axis
            )
    if x == "energy_eV" and (other := result.tables.get("compared_force_spectrum")):
        main = max("xyz", key=lambda axis: np.abs(other[f"force_{axis}_aN"]).max())
        axes.plot(other[x], other[f"force_{main}_aN"], "k.:", label=f"{main}, compared run")
    axes.set(xlabel=_SCANNED[x], ylabel="mean force (aN)", title="Force spectrum")
    handles = axes.get_legend_handles_labels()[0]
    if x == "energy_eV" and (absorption := result.tables.get("absorption")):
        energies, behind = absorption["energy_eV"], axes.twinx()
        low, high = axes.get_xlim()
        shown = (energies >= low) & (energies <= high)
        strength = absorption["strength_per_eV"][shown]
        handles += behind.plot(energies[shown], strength, "k--", linewidth=1, label="absorption")
        behind.set(ylabel="strength function (1/eV)", xlim=(low, high))
    figure.legend(handles=handles, loc="outside lower center", ncols=4)


def _sticks(figure: Figure, result: Result) -> None:
    table, axes = result.tables["excitations"], figure.subplots()
    axes.stem(table["energy_eV"], table["oscillator_strength"], basefmt="k-")
    kind = result.summary.get("multiplicity", "singlet") or "spin-conserving"
    title = f"{kind.capitalize()} excitations"
    axes.set(xlabel="excitation energy (eV)", ylabel="oscillator strength", title=title)
    axes.set_ylim(top=max(axes.get_ylim()[1], 0.01))


BY_TABLE = {
    "excitations": {"excitations": _sticks},
    "levels": {"levels": _levels},
    "time_series": {"force": _force, "multipoles": _multipoles},
    "energy": {"energy": _energy},
    "harmonics": {"harmonics": _harmonics},
    "absorption": {"absorption": _absorption},
    "force_spectrum": {"force_spectrum": _force_spectrum},
}
