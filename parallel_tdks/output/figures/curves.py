"""Levels, time series and spectra."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...aliases import Array
from ...run.figures import legend_beside
from ...run.results import Result, Table
from .captions import lit_system, system_name
from .force_spectra import force_spectrum

_PAIRS = ("xx", "yy", "zz", "xy", "xz", "yz")
_STYLES = ("-", "--", ":")  # so that equal curves both show
# Shares of the largest component: what lies flat beside it, and what vanishes by symmetry.
_FLAT, _NOISE = 5e-3, 1e-5


def _largest(table: Table, pattern: str, labels: Sequence[str]) -> dict[str, float]:
    return {k: np.abs(table[pattern.format(k)]).max() for k in labels if pattern.format(k) in table}


def present(
    table: Table,
    pattern: str,
    labels: Sequence[str] = "xyz",
    scale: float = 0,
    share: float = _FLAT,
) -> list[str]:
    """Return the components that reach this share of the largest one, or of `scale`."""
    sizes = _largest(table, pattern, labels)
    return [label for label, size in sizes.items() if size >= share * max(scale, *sizes.values())]


def plot_components(axes: Axes, table: Table, x: str, pattern: str, labels: Sequence[str]) -> None:
    for n, label in enumerate(labels):
        colour = f"C{_PAIRS.index(label) if label in _PAIRS else 'xyz'.index(label)}"
        values = table[pattern.format(label)]
        axes.plot(table[x], values, _STYLES[n % 3], color=colour, linewidth=1.1, label=label)
    axes.margins(x=0)


def stacked(figure: Figure, count: int) -> list[Axes]:
    figure.set_size_inches(7.5, max(4.2, 1 + 1.7 * count))
    return [*figure.subplots(count, sharex=True, squeeze=False)[:, 0]]


def _in_pulse(result: Result) -> str:
    if not (sources := result.input.get("source")):
        return f"{system_name(result)} in the dark"
    energy = result.input["pulse"]["energy"] or sources[0]["energy"]
    return f"{lit_system(result)}\nPulse of {energy:.4g} eV"


def lowest_shown(orders: Array, power: Array) -> float:
    """Return a power just below the weakest harmonic, and so above the dips between them."""
    nearest = orders.round().astype(int)
    np.maximum.at(peaks := np.zeros(nearest[-1] + 1), nearest, power)
    pairs = np.maximum(peaks[1:], peaks[:-1]) if len(peaks) > 1 else peaks  # Even ones may vanish.
    return float(np.clip(pairs.min() / 100, power.max() / 1e15, power.max() / 1e3))


def _levels(figure: Figure, result: Result) -> None:
    table, axes = result.tables["levels"], figure.subplots()
    spins = table.get("spin", 0 * table["level"])
    scale = {"vmin": 0, "vmax": 1 if "spin" in table else 2, "cmap": "viridis_r"}
    for spin, marker, name in ((0, "o", None), (1, "^", "spin up"), (-1, "v", "spin down")):
        if (of_spin := spins == spin).any():
            places = (table["level"][of_spin], table["energy_eV"][of_spin])
            colours = table["electrons"][of_spin]
            dots = axes.scatter(*places, c=colours, marker=marker, label=name, **scale)  # type: ignore[arg-type]
    if empty := result.tables.get("empty_levels"):
        numbers = len(table["level"]) + 1 + np.arange(len(empty["energy_eV"]))
        axes.scatter(
            numbers, np.sort(empty["energy_eV"]), facecolors="none", edgecolors="0.3", label="empty"
        )
    if "spin" in table or empty:
        figure.legend(loc="outside lower center", ncols=3)
    axes.set(xlabel="level", ylabel="energy (eV)", title=f"Levels of {system_name(result)}")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    figure.colorbar(dots, label="electrons")


def _force(figure: Figure, result: Result) -> None:
    table, force, torque = result.tables["time_series"], "force_{}_aN", "torque_{}_aN_A"
    turns = present(table, torque, scale=max(_largest(table, force, "xyz").values()))
    panels = stacked(figure, 1 + bool(turns))
    plot_components(panels[0], table, "time_fs", force, present(table, force))
    panels[0].set(ylabel="force (aN)", title=f"Force on {_in_pulse(result)}")
    if mean := result.summary.get("mean_force_aN"):
        main = int(np.argmax(np.abs(mean)))
        label = f"mean: {mean[main]:.3g} aN"
        panels[0].axhline(mean[main], color="k", linestyle="--", linewidth=1, label=label)
    if turns:
        plot_components(panels[1], table, "time_fs", torque, turns)
        panels[1].set(ylabel="torque (aN Å)")
    panels[-1].set(xlabel="time (fs)")
    for axes in panels:
        legend_beside(axes)


def _multipoles(figure: Figure, result: Result) -> None:
    table = result.tables["time_series"]
    dipole, quadrupole = "dipole_{}_eA", "quadrupole_{}_eA2"
    scale = max((_largest(table, dipole, "xyz") | _largest(table, quadrupole, _PAIRS)).values())
    dipoles = present(table, dipole, scale=scale, share=10 * _NOISE)
    pairs = present(table, quadrupole, _PAIRS, scale / 50)
    panels = stacked(figure, len(dipoles) + bool(pairs))
    for axes, axis in zip(panels, dipoles, strict=False):
        plot_components(axes, table, "time_fs", dipole, axis)
        axes.set(ylabel=f"$d_{axis}$ (e Å)")
    if pairs:
        plot_components(panels[-1], table, "time_fs", quadrupole, pairs)
        panels[-1].set(ylabel="quadrupole (e Å²)")
        legend_beside(panels[-1])
    panels[0].set(title=f"Induced moments of {_in_pulse(result)}")
    panels[-1].set(xlabel="time (fs)")


def _energy(figure: Figure, result: Result) -> None:
    table, series = result.tables["energy"], result.tables["time_series"]
    panels = stacked(figure, 1 + bool(result.input.get("absorber")))
    gained = table["energy_eV"] - table["energy_eV"][0]
    if (kinetic := table.get("ions_kinetic_energy_eV")) is None:
        panels[0].plot(table["time_fs"], gained, ".-", markersize=3)
    else:
        panels[0].plot(table["time_fs"], gained, label="electrons, with the\nions' repulsion")
        panels[0].plot(table["time_fs"], kinetic - kinetic[0], label="ions, kinetic")
        panels[0].plot(table["time_fs"], gained + kinetic - kinetic[0], "k--", label="total")
        legend_beside(panels[0])
    panels[0].set(ylabel="energy gained (eV)", title=f"Energy of {_in_pulse(result)}")
    for charge in panels[1:]:
        charge.plot(series["time_fs"], series["electrons"][0] - series["electrons"])
        charge.set(ylabel="electrons lost")
    panels[-1].set(xlabel="time (fs)")


def _harmonics(figure: Figure, result: Result) -> None:
    table = result.tables["harmonics"]
    both = [
        ("dipole_{}_A2_per_fs2", "xyz", r"$|\ddot d(\omega)|^2$ (Å²/fs²)"),
        ("quadrupole_{}_A4_per_fs2", _PAIRS, r"$|\ddot Q(\omega)|^2$ (Å⁴/fs²)"),
    ]
    scale = max(
        size for pattern, labels, _ in both for size in _largest(table, pattern, labels).values()
    )
    kinds = [
        (pattern, shown, name)
        for pattern, labels, name in both
        if (shown := present(table, pattern, labels, scale, _NOISE**2))
    ]
    panels, last = stacked(figure, len(kinds)), round(table["order"][-1])
    figure.set_figheight(1.6 + 2.4 * len(kinds))
    for axes, (pattern, labels, name) in zip(panels, kinds, strict=True):
        plot_components(axes, table, "order", pattern, labels)
        power = np.max([table[pattern.format(label)] for label in labels], axis=0).clip(1e-250)
        axes.set(
            ylabel=name, ylim=(lowest_shown(table["order"], power), 4 * power.max()), yscale="log"
        )
        if held := result.summary.get("harmonics_hold_to_order"):
            axes.axvspan(
                held + 0.5, table["order"][-1], color="0.92", label="needs a\nshorter step"
            )
        axes.grid(axis="x", linewidth=0.4)
        legend_beside(axes)
    panels[0].set(title=f"Harmonics of {_in_pulse(result)}")
    panels[-1].set(xlabel="harmonic order", xticks=range(0, last + 1, 1 + last // 26))


def _magnify(axes: Axes, table: Table, weak_peaks: list[float]) -> None:
    """The spectrum up to the dip after its last weak peak."""
    energies, mean = table["energy_eV"], table["strength_per_eV"]
    top = np.searchsorted(energies, max(weak_peaks))
    end = top + 1 + np.argmax(np.append(np.diff(mean[top:]), 1) > 0)
    if (height := mean[:end].max()) > 0 and (
        factor := 10 ** int(np.log10(mean.max() / height))
    ) > 1:
        axes.plot(energies[:end], factor * mean[:end], "k", linewidth=1.1, label=f"× {factor}")


def _absorption(figure: Figure, result: Result) -> None:
    table, axes = result.tables["absorption"], figure.subplots()
    if len(_largest(table, pattern := "strength_{}_per_eV", "xyz")) > 1:
        axes.fill_between(table["energy_eV"], table["strength_per_eV"], color="0.8", label="mean")
    plot_components(axes, table, "energy_eV", pattern, present(table, pattern))
    if weak_peaks := result.summary.get("weak_peaks_eV"):
        _magnify(axes, table, weak_peaks)
    subject = lit_system(result) if result.input.get("tip") else system_name(result)
    axes.set(xlabel="photon energy (eV)", ylabel="strength function (1/eV)")
    axes.set(title=f"Absorption of {subject}")
    legend_beside(axes)


def _sticks(figure: Figure, result: Result) -> None:
    table, axes = result.tables["excitations"], figure.subplots()
    axes.stem(table["energy_eV"], table["oscillator_strength"], basefmt="k-")
    kind = result.summary.get("multiplicity", "singlet") or "spin-conserving"
    title = f"{kind.capitalize()} excitations of {system_name(result)}"
    axes.set(xlabel="excitation energy (eV)", ylabel="oscillator strength", title=title)
    axes.set_ylim(top=max(axes.get_ylim()[1], 0.01))
    margin = 0.05 * np.ptp(table["energy_eV"]) + 0.02  # or a degenerate pair would fill the axis
    axes.set_xlim(table["energy_eV"][0] - margin, table["energy_eV"][-1] + margin)


BY_TABLE = {
    "excitations": {"excitations": _sticks},
    "levels": {"levels": _levels},
    "time_series": {"force": _force, "multipoles": _multipoles},
    "energy": {"energy": _energy},
    "harmonics": {"harmonics": _harmonics},
    "absorption": {"absorption": _absorption},
    "force_spectrum": {"force_spectrum": force_spectrum},
}
