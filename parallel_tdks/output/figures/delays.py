"""What a scan over a source's delay gives."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ...run.figures import legend_beside
from ...run.results import Result
from .captions import lit_system
from .curves import lowest_shown, plot_components, present, stacked

_LABELS = {"absorbed_energy_eV": "absorbed (eV)", "lost_electrons": "electrons lost"}


def _delay_label(result: Result) -> str:
    return f"delay of source {result.input['scan']['source']} (fs)"


def _scan(figure: Figure, result: Result) -> None:
    table = result.tables["delay_scan"]
    shown, pattern = [name for name in _LABELS if name in table], "impulse_{}_aN_fs"
    *panels, impulse = stacked(figure, len(shown) + 1)
    for axes, name in zip(panels, shown, strict=True):
        axes.plot(table["delay_fs"], table[name], ".-")
        axes.set(ylabel=_LABELS[name])
    plot_components(impulse, table, "delay_fs", pattern, present(table, pattern))
    impulse.set(xlabel=_delay_label(result), ylabel="impulse (aN fs)")
    panels[0].set(title=f"Delay scan of {lit_system(result)}")
    legend_beside(impulse)


def _harmonics(figure: Figure, result: Result) -> None:
    table, axes = result.tables["delay_harmonics"], figure.subplots()
    delays = result.tables["delay_scan"]["delay_fs"]
    power = np.sum([table[f"dipole_{axis}_A2_per_fs2"] for axis in "xyz"], axis=0)
    power, order = power.reshape(len(delays), -1).clip(1e-250), np.argsort(delays)
    orders = table["order"][: power.shape[1]]
    scale = LogNorm(lowest_shown(orders, power.max(axis=0)), power.max())
    image = axes.pcolormesh(delays[order], orders, power[order].T, norm=scale, shading="nearest")
    axes.set(xlabel=_delay_label(result), ylabel="harmonic order")
    axes.set(title=f"Harmonics of {lit_system(result)}")
    figure.colorbar(image, label=r"$|\ddot d(\omega)|^2$ (Å²/fs²)")


BY_TABLE = {"delay_scan": {"delay_scan": _scan}, "delay_harmonics": {"delay_harmonics": _harmonics}}
