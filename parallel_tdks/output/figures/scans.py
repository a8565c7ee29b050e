"""Images and lines of a scan, with the system drawn over them."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...aliases import Array
from ...run.figures import Drawing
from ...run.named_arrays import unit_of
from ...run.results import Result
from ...units import DEGENERATE, EV
from ..images import Image, images
from ..slices import Slice
from .captions import light_name, system_name
from .outline import draw_system

_MOST_PANELS, _MOST_LINES = 12, 8


def _where(cut: Slice) -> str:
    return ", ".join(f"{'xyz'[axis]} = {at:g} Å" for axis, at in cut.fixed.items())


def _scene(result: Result, cut: Slice) -> str:
    centre = " with its centre" * bool(result.input.get("tip"))
    return f"{light_name(result)} scanned{centre} at {_where(cut)}"


def _show(axes: Axes, result: Result, cut: Slice, values: Array, label: str) -> None:
    low, high = values.min(), values.max()
    top = max(-low, high) or 1.0
    scale: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
    if min(-low, high) < 0.005 * top:
        scale = {"cmap": "viridis" if high > -low else "viridis_r"}
    mesh = axes.pcolormesh(*cut.coordinates, values.T, shading="nearest", rasterized=True, **scale)
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    draw_system(axes, result.geometry, cut.axes, "k" if "vmin" in scale else "w")
    axes.set(**limits, xlabel=f"{'xyz'[cut.axes[0]]} (Å)", ylabel=f"{'xyz'[cut.axes[1]]} (Å)")
    if 0.25 < np.ptp(cut.coordinates[0]) / np.ptp(cut.coordinates[1]) < 4:
        axes.set_aspect("equal")
    axes.figure.colorbar(mesh, ax=axes, label=label, shrink=0.85).formatter.set_powerlimits((-2, 5))  # type: ignore[attr-defined]


def _panels(figure: Figure, count: int, across: int = 3) -> Sequence[Axes]:
    across = min(count, 2 if count == 4 else across)
    down = -(-count // across)
    figure.set_size_inches(max(4.3 * across, 6), 3.4 * down + 0.7)
    return [figure.add_subplot(down, across, n + 1) for n in range(count)]


def _quantities(shown: Sequence[Image]) -> dict[str, str]:
    """Columns and labels, without the components that vanish."""
    sizes = {name: max(np.abs(image[name]).max() for image in shown) for name in shown[0].table}
    force = max(sizes[f"force_{axis}_aN"] for axis in "xyz")
    labels = {
        f"force_{a}_aN": f"force along {a}" for a in "zxy" if sizes[f"force_{a}_aN"] >= 1e-3 * force
    }
    if (
        sizes[main := max((f"torque_{a}_aN_A" for a in "xyz"), key=lambda n: sizes[n])]
        > 0.01 * force
    ):
        labels[main] = f"torque about {main[7]}"
    labels |= {"absorbed_power_eV_per_fs": "absorbed power", "potential_eV": "trapping potential"}
    return {name: f"{text} ({unit_of(name)})" for name, text in labels.items() if name in sizes}


def _force_image(image: Image, figure: Figure, result: Result) -> None:
    quantities = _quantities([image])
    for axes, (name, label) in zip(
        _panels(figure, len(quantities)), quantities.items(), strict=True
    ):
        _show(axes, result, image.cut, image[name], label)
    figure.suptitle(
        f"Force on {system_name(result)} at {image.value('energy_eV'):g} eV\n"
        f"from {_scene(result, image.cut)}"
    )


def _force_lines(lines: list[Image], figure: Figure, result: Result) -> None:
    quantities, cut = _quantities(lines), lines[0].cut
    energies, along = [line.value("energy_eV") for line in lines], cut.coordinates[0]
    for axes, (name, label) in zip(
        _panels(figure, len(quantities)), quantities.items(), strict=True
    ):
        axes.set(xlabel=f"{'xyz'[cut.axes[0]]} (Å)", ylabel=label)
        if len(lines) <= _MOST_LINES:
            for energy, line in zip(energies, lines, strict=True):
                axes.plot(along, line[name], label=f"{energy:g} eV")
            continue
        values = np.array([line[name] for line in lines])
        top = np.abs(values).max() or 1.0
        mesh = axes.pcolormesh(
            along, energies, values, shading="nearest", cmap="RdBu_r", vmin=-top, vmax=top
        )
        axes.set(ylabel="photon energy (eV)")
        figure.colorbar(mesh, ax=axes, label=label)
    if len(lines) <= _MOST_LINES:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"Force on {system_name(result)}\nfrom {_scene(result, cut)}")


def _degenerate(shown: list[Image], column: str, slack: float) -> list[list[Image]]:
    """Sets that are seen together."""
    starts = np.flatnonzero(
        np.diff([image.value(column) for image in shown], prepend=-np.inf) > slack
    )
    return [shown[first:last] for first, last in pairwise([*starts, len(shown)])]


def _named(members: list[Image], key: str) -> str:
    return f"{key}{'s' * (len(members) > 1)} " + ", ".join(
        f"{member.value(key):g}" for member in members
    )


def _show_squares(axes: Axes, result: Result, members: list[Image], column: str) -> None:
    cut, squares = members[0].cut, np.sum([member[column] ** 2 for member in members], axis=0)
    if len(cut.axes) == 2:
        _show(axes, result, cut, squares, "coupling² (meV²)")
    else:
        axes.plot(cut.coordinates[0], squares)
        axes.set(xlabel=f"{'xyz'[cut.axes[0]]} (Å)", ylabel="coupling² (meV²)")


def _photon_image(states: list[Image], figure: Figure, result: Result) -> None:
    levels = _degenerate(states, "energy_eV", DEGENERATE / EV)
    for axes, members in zip(_panels(figure, len(levels)), levels, strict=True):
        axes.set_title(f"{_named(members, 'state')}: {members[0].value('energy_eV'):.2f} eV")
        _show_squares(axes, result, members, "coupling_meV")
    figure.suptitle(f"Photon map of {system_name(result)}\nfrom {_scene(result, states[0].cut)}")


def _mode_image(members: list[Image], figure: Figure, result: Result) -> None:
    cut, first = members[0].cut, members[0]
    shape = result.geometry["modes"][int(first.value("mode"))][:, cut.axes]
    for axes, kind in zip(_panels(figure, 2), ("Raman", "infrared"), strict=True):
        axes.set_title(f"{kind} signal")
        _show_squares(axes, result, members, f"{kind.lower()}_coupling_meV")
        if len(cut.axes) == 2 and len(members) == 1:
            arrows = 0.9 * shape / np.abs(result.geometry["modes"][int(first.value("mode"))]).max()
            places = result.geometry["positions_A"][:, cut.axes]
            style: dict[str, Any] = {
                "angles": "xy",
                "scale_units": "xy",
                "scale": 1,
                "color": "r",
                "minlength": 0,
            }
            axes.quiver(*places.T, *arrows.T, width=0.006, zorder=4, **style)
    figure.suptitle(
        f"{_named(members, 'mode').capitalize()} of {system_name(result)}, "
        f"{first.value('frequency_per_cm'):.0f}/cm\nfrom {_scene(result, cut)}"
    )


def _by_place(shown: Sequence[Image]) -> dict[str, list[Image]]:
    ordered = sorted(shown, key=lambda image: image.place)
    return {place: [*group] for place, group in groupby(ordered, lambda image: image.place)}


def drawings(result: Result) -> dict[str, Drawing]:
    found: dict[str, Drawing] = {}
    if table := result.tables.get("force_map"):
        if (shown := [*images(table, "energy_eV")]) and len(shown[0].cut.axes) == 1:
            return {
                f"force_map{at}": partial(_force_lines, together)
                for at, together in _by_place(shown).items()
            }
        for image in shown:
            found[f"force_map_{image.value('energy_eV'):.10g}eV{image.place}"] = partial(
                _force_image, image
            )
    if table := result.tables.get("photon_map"):
        for place, states in _by_place([*images(table, "state")]).items():
            for first in range(0, len(states), _MOST_PANELS):
                name = f"photon_map{place}" + f"_from_{first + 1}" * bool(first)
                found[name] = partial(_photon_image, states[first : first + _MOST_PANELS])
    if table := result.tables.get("vibration_map"):
        for place, modes in _by_place([*images(table, "mode")]).items():
            for members in _degenerate(modes, "frequency_per_cm", 1.0):
                found[f"mode_{members[0].value('mode'):g}{place}"] = partial(_mode_image, members)
    return found
