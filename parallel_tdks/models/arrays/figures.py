"""The dynamics of arrays."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure

from ...aliases import Array
from ...output import figures as of_maps
from ...output.figures.captions import light_name
from ...output.figures.outline import draw_sources, draw_system
from ...run.figures import Drawing, by_table, legend_beside
from ...run.results import Result, Table
from ...units import ANGSTROM, EV
from .report import FIELD_AT_REST

_CURVES = 6


def _scene(result: Result) -> str:
    count, shape = len(result.final_populations), result.input["array"]["shape"] or "set"
    array = "A dimer" if shape == "dimer" else f"A {shape} of {count}"
    return f"{array}, lit by {light_name(result)} at {result.input['pulse']['energy']:g} eV"


def _liveliest(axes: Axes, table: Table, prefix: str, label: str) -> None:
    names = [name for name in table if name.startswith(prefix)]
    ranked = sorted(names, key=lambda name: -np.ptp(table[name]))[:_CURVES]
    chosen = [name for name in ranked if np.ptp(table[name]) >= 1e-4 * np.ptp(table[ranked[0]])]
    for name in (name for name in names if name in chosen):
        axes.plot(
            table["time_fs"], table[name], linewidth=0.9, label=label + name.removeprefix(prefix)
        )
    axes.set(xlabel="time (fs)")
    axes.margins(x=0)
    legend_beside(axes)


def _populations(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    _liveliest(axes, result.tables["cluster_1"], "population_", "S")
    axes.set(ylabel="population", title=f"{_scene(result)}\nCluster 1's most changed states")


def _charges(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    _liveliest(axes, result.tables["cluster_1"], "charge_", "site ")
    axes.set(ylabel="charge (e)", title=f"{_scene(result)}\nCluster 1's most changed charges")


def _field_energy(figure: Figure, result: Result) -> None:
    table, axes = result.tables["field_energy"], figure.subplots()
    times = table["time_fs"]
    axes.plot(times, table["oscillating_eV"], "C3", alpha=0.3, linewidth=0.6, label="oscillating")
    axes.plot(times, table["mean_oscillating_eV"], "C3", label="its mean")
    axes.plot(times, table["quasi_static_eV"], "k", label="quasi-static")
    axes.set(xlabel="time (fs)", ylabel="energy (eV)")
    axes.set(title=f"{_scene(result)}\nField energy in the probe's sphere")
    axes.margins(x=0)
    figure.legend(loc="outside lower center", ncols=3)


def _convergence(figure: Figure, result: Result) -> None:
    table, axes = result.tables["convergence"], figure.subplots()
    axes.semilogy(table["iteration"], table["change_of_charges"].clip(1e-16), ".-")
    axes.set(xlabel="iteration", ylabel="mean change of the charges (e)")
    axes.set(title=f"{_scene(result)}\nConvergence of the iterative method")


def _energy_density(field: Array) -> Array:
    """Return the energy density in eV/Å³, of a field in V/Å."""
    return np.square(field).sum(axis=0) * EV * ANGSTROM / (8 * np.pi)


def _field_map(name: str, figure: Figure, result: Result) -> None:
    """All times share their scales."""
    geometry, time = result.geometry, name.split("_")[2].removesuffix("fs")
    maps = {k: _energy_density(v) for k, v in result.fields.items() if k.startswith("electric")}
    top = max(image.max() for image in maps.values()) or 1.0
    panels: list[tuple[Array, Normalize, str, str]] = [
        (maps[name].clip(top / 1e5), LogNorm(top / 1e5, top), "magma", "field energy")
    ]
    if FIELD_AT_REST in result.fields and float(time):
        rest = _energy_density(result.fields[FIELD_AT_REST])
        most = max(np.abs(image - rest).max() for image in maps.values()) or 1.0
        linear = 10 ** np.ceil(np.log10(most / 300))  # a whole decade, or ticks crowd at zero
        scale = SymLogNorm(linear, vmin=-most, vmax=most)
        panels.append((maps[name] - rest, scale, "RdBu_r", "its change since t = 0"))
    low = geometry["first_point_A"] - geometry["spacing_A"] / 2
    high = low[:2] + np.array(maps[name].shape) * geometry["spacing_A"]
    figure.set_size_inches(1 + 4.6 * len(panels), 5.8)
    for n, (values, norm, colours, label) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), n, xlabel="x (Å)", ylabel="y (Å)")
        extent = (low[0], high[0], low[1], high[1])
        image = axes.imshow(values.T, origin="lower", extent=extent, norm=norm, cmap=colours)
        draw_system(axes, geometry, [0, 1], "w" if n == 1 else "k", with_atoms=False)
        draw_sources(axes, geometry.get("sources_A", np.zeros((0, 3)))[:, :2])
        figure.colorbar(image, ax=axes, location="bottom", label=f"{label} (eV/Å³)")
    height = round(geometry["probe_A"][2], 2) + 0
    figure.suptitle(f"{_scene(result)}\nt = {time} fs, z = {height:g} Å")


def drawings(result: Result) -> dict[str, Drawing]:
    if "photon_map" in result.tables:
        return of_maps.drawings(result)
    names = [name for name in result.fields if name.startswith("electric_field_")]
    maps = {name.removesuffix("_V_per_A"): partial(_field_map, name) for name in names}
    return by_table(result, _BY_TABLE) | maps


_BY_TABLE = {
    "cluster_1": {"populations": _populations, "charges": _charges},
    "field_energy": {"field_energy": _field_energy},
    "convergence": {"convergence": _convergence},
}
