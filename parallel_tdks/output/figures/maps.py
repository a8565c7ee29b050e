"""Cuts through fields on the grid."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...aliases import Array
from ...run.named_arrays import unit_of
from ...run.results import Result
from .captions import lit_system, system_name
from .outline import draw_sources, draw_system


def drawings(result: Result) -> dict[str, Callable[[Figure, Result], None]]:
    found: dict[str, Callable[[Figure, Result], None]] = {}
    for name in result.fields:
        if name.startswith(("density_e", "spin_density", "transition_density_")):
            found[name.removesuffix("_e_per_A3")] = partial(_density, name)
        elif name.endswith("_per_root_A3"):
            found[name.removesuffix("_per_root_A3")] = partial(_orbital, name)
        elif name.startswith("lagging_density_") and result.task == "absorption":
            found[name.removesuffix("_e_per_A3")] = partial(_absorbing, name)
        elif name.startswith("induced_density_") and result.task != "absorption":
            time = name.removeprefix("induced_density_").removesuffix("_e_per_A3")
            found[f"snapshot_{time}"] = partial(_snapshot, time)
    return found


def _cut(values: Array, normal: int) -> Array:
    """Return the middle plane across `normal`, which lies between two planes of an even count."""
    count = values.shape[normal]
    return np.take(values, [(count - 1) // 2, count // 2], axis=normal).mean(axis=normal)


def _fullest_cut(values: Array) -> int:
    sizes = np.array([np.abs(_cut(values, normal)).sum() for normal in range(3)])
    return int(np.flatnonzero(sizes >= 0.99 * sizes.max())[-1])


def _show(
    axes: Axes,
    result: Result,
    name: str,
    values: Array,
    normal: int,
    label: str,
    plane: int | None = None,
) -> None:
    geometry, (a, b) = result.geometry, [axis for axis in range(3) if axis != normal]
    low = geometry["first_point_A"] - geometry["spacing_A"] / 2
    high = low + np.array(values.shape) * geometry["spacing_A"]
    cut = _cut(values, normal) if plane is None else values.take(plane, normal)
    top, signed = np.abs(cut).max() or 1.0, name != "density_e_per_A3"
    image = axes.imshow(
        cut.T,
        origin="lower",
        extent=(low[a], high[a], low[b], high[b]),
        cmap="RdBu_r" if signed else "Blues",
        vmin=-top * signed,
        vmax=top,
        interpolation="bicubic",
    )
    middle = (low[normal] + high[normal]) / 2
    if plane is not None:
        middle = geometry["first_point_A"][normal] + plane * geometry["spacing_A"]
    near = np.abs(geometry["positions_A"][:, normal] - middle) < 1.5
    atoms = {key: geometry[key][near] for key in ("positions_A", "atomic_numbers")}
    draw_system(axes, geometry | atoms, [a, b], "k")
    axes.set(xlim=(low[a], high[a]), ylim=(low[b], high[b]))
    draw_sources(axes, geometry["sources_A"][:, [a, b]])
    axes.set(
        xlabel=f"{'xyz'[a]} (Å)",
        ylabel=f"{'xyz'[b]} (Å)",
        title=f"{'xyz'[normal]} = {round(middle, 2) + 0:g} Å",
    )
    bar = axes.figure.colorbar(
        image, ax=axes, location="bottom", label=f"{label} ({unit_of(name)})"
    )
    bar.formatter.set_powerlimits((-2, 3))  # type: ignore[attr-defined]


def _density(name: str, figure: Figure, result: Result) -> None:
    values, label = result.fields[name], name.removesuffix("_e_per_A3").replace("_", " ")
    _show(figure.subplots(), result, name, values, _fullest_cut(values), label)
    figure.set_size_inches(5.6, 5.6)
    figure.suptitle(f"{label.capitalize()} of {system_name(result)}")


def _in_fullest_plane(name: str, label: str, title: str, figure: Figure, result: Result) -> None:
    """A π orbital vanishes in the middle plane, so any plane along the flattest axis may serve."""
    values, positions = result.fields[name], result.geometry["positions_A"]
    sums = [np.square(values).sum(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
    normal = int(np.argmax([each.max() for each in sums]))
    if len(positions) and np.sort(sizes := np.ptp(positions, axis=0))[1] > 1:
        normal = int(sizes.argmin())
    _show(
        figure.subplots(),
        result,
        name,
        values,
        normal=normal,
        label=label,
        plane=int(sums[normal].argmax()),
    )
    figure.set_size_inches(5.6, 5.6)
    figure.suptitle(f"{title} of {system_name(result)}")


def _orbital(name: str, figure: Figure, result: Result) -> None:
    kind, first, *rest = name.removesuffix("_per_root_A3").split("_")
    title = " ".join([first.upper() if kind == "orbital" else f"State {first}: natural", *rest])
    _in_fullest_plane(name, "orbital", title, figure, result)


def _absorbing(name: str, figure: Figure, result: Result) -> None:
    energy, _, axis = name.split("_")[2:5]
    label = f"lagging density in 1 V/Å along {axis}"
    _in_fullest_plane(name, label, f"Absorption at {energy[:-2]} eV", figure, result)


def _snapshot(time: str, figure: Figure, result: Result) -> None:
    names = f"induced_density_{time}_e_per_A3", f"force_density_{time}_aN_per_A3"
    induced, force = (result.fields[name] for name in names)
    normal, main = _fullest_cut(induced), int(np.argmax(np.abs(force.sum(axis=(1, 2, 3)))))
    panels = [(names[0], induced, "induced density")]
    if force.any():  # there is none once the light is off
        panels.append((names[1], force[main], f"force density along {'xyz'[main]}"))
    figure.set_size_inches(3 + 3 * len(panels), 5.2)
    for n, (name, values, label) in enumerate(panels, 1):
        _show(figure.add_subplot(1, len(panels), n), result, name, values, normal, label)
    when = time.replace("_", " ").replace("eV", " eV") if "eV" in time else f"t = {time[:-2]} fs"
    figure.suptitle(f"Response of {lit_system(result)}, at {when}")
