"""The system, seen along one axis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle
from scipy.spatial import KDTree

from ...aliases import Array


def draw_system(axes: Axes, geometry: dict[str, Array], plane: list[int], colour: str) -> None:
    from ase.data import covalent_radii
    from ase.data.colors import jmol_colors

    if radius := float(geometry.get("jellium_radius_A", 0)):
        axes.add_patch(
            Circle((0, 0), radius, fill=False, color=colour, linestyle="--", linewidth=0.8)
        )
    if not len(numbers := geometry["atomic_numbers"]):
        return
    positions, radii = geometry["positions_A"], covalent_radii[numbers]
    pairs = KDTree(positions).query_pairs(2.5 * radii.max(), output_type="ndarray")
    lengths = np.linalg.norm(np.diff(positions[pairs], axis=1)[:, 0], axis=1)
    bonds = positions[pairs[lengths < 1.25 * radii[pairs].sum(axis=1)]][..., plane]
    axes.add_collection(LineCollection([*bonds], colors=colour, linewidths=0.7, alpha=0.8))
    colours = jmol_colors[numbers.clip(0, len(jmol_colors) - 1)]
    x, y = positions[:, plane].T
    axes.scatter(x, y, s=22 * radii, c=colours, edgecolors="k", linewidths=0.4, zorder=3)
