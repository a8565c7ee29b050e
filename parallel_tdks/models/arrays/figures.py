"""The dynamics of arrays."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ...run.figures import Drawing, by_table
from ...run.results import Result, Table

_CURVES = 6


def _liveliest(axes: Axes, table: Table, prefix: str, label: str) -> None:
    names = [name for name in table if name.startswith(prefix)]
    chosen = sorted(names, key=lambda name: -np.ptp(table[name]))[:_CURVES]
    for name in (name for name in names if name in chosen):
        axes.plot(
            table["time_fs"], table[name], linewidth=0.9, label=label + name.removeprefix(prefix)
        )
    axes.set(xlabel="time (fs)")
    axes.margins(x=0)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _populations(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    _liveliest(axes, result.tables["cluster_1"], "population_", "S")
    axes.set(ylabel="population", title="Cluster 1: the states that change most")


def _charges(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    _liveliest(axes, result.tables["cluster_1"], "charge_", "site ")
    axes.set(ylabel="charge (e)", title="Cluster 1: the charges that change most")


def _field_energy(figure: Figure, result: Result) -> None:
    table, axes = result.tables["field_energy"], figure.subplots()
    times = table["time_fs"]
    axes.plot(times, table["oscillating_eV"], "C3", alpha=0.3, linewidth=0.6, label="oscillating")
    axes.plot(times, table["mean_oscillating_eV"], "C3", label="its mean")
    axes.plot(times, table["quasi_static_eV"], "k", label="quasi-static")
    axes.set(xlabel="time (fs)", ylabel="energy (eV)", title="Field energy in the probe's sphere")
    axes.margins(x=0)
    figure.legend(loc="outside lower center", ncols=3)


def _convergence(figure: Figure, result: Result) -> None:
    table, axes = result.tables["convergence"], figure.subplots()
    axes.semilogy(table["iteration"], table["change_of_charges"].clip(1e-16), ".-")
    axes.set(xlabel="iteration", ylabel="mean change of the charges (e)", title="Convergence")


def _field_map(name: str, figure: Figure, result: Result) -> None:
    geometry, axes = result.geometry, figure.subplots()
    strength = np.linalg.norm(result.fields[name], axis=0)
    top = (
        max(
            np.linalg.norm(v, axis=0).max()
            for k, v in result.fields.items()
            if k.startswith("electric")
        )
        or 1.0
    )
    low = geometry["first_point_A"] - geometry["spacing_A"] / 2
    high = low[:2] + np.array(strength.shape) * geometry["spacing_A"]
    extent = (low[0], high[0], low[1], high[1])
    image = axes.imshow(
        strength.T.clip(top / 1e3),
        origin="lower",
        extent=extent,
        norm=LogNorm(top / 1e3, top),
        cmap="magma",
    )
    axes.plot(*geometry["positions_A"][:, :2].T, ".", color="cyan", markersize=1.5)
    time = name.split("_")[2].removesuffix("fs")
    axes.set(
        xlabel="x (Å)",
        ylabel="y (Å)",
        title=f"t = {time} fs, z = {round(geometry['probe_A'][2], 2) + 0:g} Å",
    )
    figure.colorbar(image, label="field strength (V/Å)")


def drawings(result: Result) -> dict[str, Drawing]:
    names = [name for name in result.fields if name.startswith("electric_field_")]
    maps = {name.removesuffix("_V_per_A"): partial(_field_map, name) for name in names}
    return by_table(result, _BY_TABLE) | maps


_BY_TABLE = {
    "cluster_1": {"populations": _populations, "charges": _charges},
    "field_energy": {"field_energy": _field_energy},
    "convergence": {"convergence": _convergence},
}
