"""Turning a molecule so that it lies flat, with its mirror planes on those of the grid."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ...aliases import Array
from ...errors import InputError
from ...kohn_sham.symmetry import fitting, point_group, symmetrised
from ...run.plan import Chosen
from ...run.remarks import Remarks
from ...structures.structure import Structure

_SLACK, _MOST_ATOMS = 2e-3, 300  # in Å; the search is left out of larger systems' checks
_MIRRORS = [np.diag(signs) for signs in 1 - 2 * np.eye(3)]


def mirror_frame(positions: Array, kinds: Array) -> tuple[Array, int]:
    """Return axes as rows, from the longest to the shortest, and how many are mirrors' normals."""
    offsets, normals = positions - positions.mean(axis=0), []
    for matrix, _ in point_group(positions, kinds, _SLACK) if len(kinds) > 1 else []:
        if abs(np.trace(matrix) - 1) < 0.01 and np.linalg.det(matrix) < 0:
            normals.append(np.linalg.eigh(matrix + matrix.T)[1][:, 0])
    sets = (np.array(some) for count in (3, 2, 1) for some in combinations(normals, count))
    chosen = next(
        (s for s in sets if np.allclose(s @ s.T, np.eye(len(s)), atol=0.01)), np.zeros((0, 3))
    )
    axes = np.linalg.qr(chosen.T, mode="complete").Q.T if len(chosen) else np.eye(3)
    rest = axes[len(chosen) :]
    axes[len(chosen) :] = np.linalg.eigh(rest @ offsets.T @ offsets @ rest.T)[1].T @ rest
    axes = axes[np.argsort(-np.square(offsets @ axes.T).sum(axis=0).round(3), kind="stable")]
    axes *= np.sign(axes @ [1, 0.37, 0.11])[:, None]  # the same on every machine
    axes[2] *= np.sign(np.linalg.det(axes))  # a rotation, which keeps the handedness
    return axes, len(chosen)


def aligned(structure: Structure) -> Chosen[Structure]:
    """Turn it about its centre of mass, and even out what rounding has left of an asymmetry."""
    if (structure.free.any(axis=1) != structure.free.all(axis=1)).any():
        raise InputError("system.align: the structure fixes atoms along some axes; remove this key")
    kinds, centre = np.array(structure.symbols), structure.centre_of_mass
    axes, count = mirror_frame(structure.positions, kinds)
    middle = structure.positions.mean(axis=0)
    offsets = (structure.positions - middle) @ axes.T
    for mirror in fitting(offsets, kinds, _MIRRORS, 2 * _SLACK):
        offsets = (offsets + symmetrised(offsets, [mirror])) / 2
    natural = structure.natural_centre
    turned = replace(
        structure,
        positions=offsets + (middle - centre) @ axes.T + centre,
        velocities=None if structure.velocities is None else structure.velocities @ axes.T,
        natural_centre=None if natural is None else (natural - centre) @ axes.T + centre,
    )
    text = f"turned to lie flat, with {count} mirror planes on the grid's"
    return Chosen(
        turned,
        identity={"system.structure": [turned.symbols, turned.positions.round(8).tolist()]},
        remarks=Remarks.row("alignment", text),
    )


def suggest_alignment(structure: Structure) -> Remarks:
    positions, kinds = structure.positions, np.array(structure.symbols)
    now = len(fitting(positions - positions.mean(axis=0), kinds, _MIRRORS, 5e-5))
    if len(kinds) > _MOST_ATOMS or (count := mirror_frame(positions, kinds)[1]) <= now:
        return Remarks()
    return Remarks.row(
        "faster",
        f"system.align = true would put {count} mirror planes on the grid's, against {now} "
        "now; linear response gains up to twofold from each that the light shares",
    )
