"""The system and its sources, seen along one axis."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle
from scipy.spatial import KDTree

from ...aliases import Array

_MOST_NAMED = 4  # sources


def bonds_of(geometry: dict[str, Array]) -> Array:
    """Return their ends [bond, end, axis]."""
    from ase.data import covalent_radii

    positions, radii = geometry["positions_A"], covalent_radii[geometry["atomic_numbers"]]
    pairs = KDTree(positions).query_pairs(2.5 * radii.max(), output_type="ndarray")
    lengths = np.linalg.norm(np.diff(positions[pairs], axis=1)[:, 0], axis=1)
    return positions[pairs[lengths < 1.25 * radii[pairs].sum(axis=1)]]


def draw_system(
    axes: Axes, geometry: dict[str, Array], plane: list[int], colour: str, with_atoms: bool = True
) -> None:
    from ase.data import covalent_radii
    from ase.data.colors import jmol_colors

    if radius := float(geometry.get("jellium_radius_A", 0)):
        axes.add_patch(
            Circle((0, 0), radius, fill=False, color=colour, linestyle="--", linewidth=0.8)
        )
    if not len(numbers := geometry["atomic_numbers"]):
        return
    positions, radii = geometry["positions_A"], covalent_radii[numbers]
    bonds = bonds_of(geometry)[..., plane]
    axes.add_collection(LineCollection([*bonds], colors=colour, linewidths=0.7, alpha=0.8))
    if with_atoms:
        colours, (x, y) = jmol_colors[numbers.clip(0, len(jmol_colors) - 1)], positions[:, plane].T
        axes.scatter(x, y, s=22 * radii, c=colours, edgecolors="k", linewidths=0.4, zorder=3)


def draw_sources(axes: Axes, places: Array) -> None:
    """The picture grows by up to half for a dipole outside it; an arrow points to a farther one."""
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    middle, half = (low + high) / 2, (high - low) / 2
    for place in (places := np.unique(places, axis=0)):
        words: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 9}
        if (beyond := np.abs((place - middle) / half).max()) > 1.8:
            tip, tail = (middle + share * (place - middle) / beyond for share in (0.98, 0.7))
            text = f"dipole at\n({place[0]:g}, {place[1]:g}) Å" * (len(places) <= _MOST_NAMED)
            axes.annotate(text, (*tip,), (*tail,), arrowprops={"arrowstyle": "->"}, **words)
            continue
        axes.plot(*place, "*", color="gold", markeredgecolor="k", markersize=12, zorder=5)
        if len(places) <= _MOST_NAMED:
            axes.annotate("dipole", (*place,), (0, -13), textcoords="offset points", **words)
        low, high = np.minimum(low, place - half / 5), np.maximum(high, place + half / 5)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
