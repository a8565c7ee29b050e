"""The mean force against what is scanned, with a named curve for each value of the rest."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...aliases import Array
from ...run.results import Result, Table
from .captions import lit_system

_SCANNED = {
    "energy_eV": "photon energy (eV)",
    **{f"source_{axis}_A": f"source position {axis} (Å)" for axis in "xyz"},
    "strength": "source strength (multiple of the input's)",
}
_VALUES = {
    "energy_eV": "{:g} eV",
    **{f"source_{axis}_A": f"{axis} = {{:g}} Å" for axis in "xyz"},
    "strength": "strength {:g}",
}
_MOST_CURVES = 10  # as many as there are colours
_NOISE = 1e-3


def _curves(table: Table) -> tuple[str, dict[str, Array]]:
    """Return the first quantity that varies, and the rows of each curve along it, by name."""
    varied = [name for name in _SCANNED if name in table and np.ptp(table[name])]
    x = next(iter(varied), "energy_eV")
    # The three coordinates of a position make one quantity.
    others = [name for name in varied if name.split("_")[0] != x.split("_")[0]]
    order = np.argsort(table[x], kind="stable")
    rows: dict[str, list[int]] = {}
    for row in order:
        name = ", ".join(_VALUES[other].format(table[other][row]) for other in others)
        rows.setdefault(name, []).append(row)
    return x, {name: np.array(chosen) for name, chosen in rows.items()}


def _absorption_behind(axes: Axes, absorption: Table) -> list[Artist]:
    energies, behind, (low, high) = absorption["energy_eV"], axes.twinx(), axes.get_xlim()
    shown = (energies >= low) & (energies <= high)
    strength = absorption["strength_per_eV"][shown]
    behind.set(ylabel="strength function (1/eV)", xlim=(low, high))
    return [*behind.plot(energies[shown], strength, "k--", linewidth=1, label="absorption")]


def force_spectrum(figure: Figure, result: Result) -> None:
    table, title = result.tables["force_spectrum"], f"Mean force on {lit_system(result)}"
    (x, curves), forces = _curves(table), {axis: table[f"force_{axis}_aN"] for axis in "xyz"}
    if len(curves) > _MOST_CURVES:
        title += f"\n{_MOST_CURVES} of {len(curves)} curves"
        chosen = np.array([*curves])[np.linspace(0, len(curves) - 1, _MOST_CURVES).astype(int)]
        curves = {name: curves[name] for name in chosen}
    sizes = np.linalg.norm([*forces.values()], axis=0).clip(1e-300)
    shown = {
        f"force along {axis} (aN)": force
        for axis, force in forces.items()
        if (np.abs(force).clip(1e-300) >= _NOISE * sizes.max()).any()
    }
    shown = {"size of the force (aN)": sizes} if x == "strength" else shown
    figure.set_figheight(2.6 + 2 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    compared = result.tables.get("compared_force_spectrum") if x == "energy_eV" else None
    for axes, (label, values) in zip(panels, shown.items(), strict=True):
        for name, rows in curves.items():
            axes.plot(table[x][rows], values[rows], ".-", label=name or "force")
        if compared:
            axes.plot(
                compared[x], compared[f"force_{label.split()[2]}_aN"], "k.:", label="compared"
            )
        axes.set(ylabel=label, **({"xscale": "log", "yscale": "log"} if x == "strength" else {}))
    panels[0].set(title=title)
    panels[-1].set(xlabel=_SCANNED[x])
    handles = panels[0].get_legend_handles_labels()[0]
    if x == "energy_eV" and (absorption := result.tables.get("absorption")):
        handles += _absorption_behind(panels[0], absorption)
    if len(handles) > 1:
        across = int(np.clip(60 // (6 + max(map(len, curves))), 1, 4))
        figure.legend(handles=handles, loc="outside lower center", ncols=across)
