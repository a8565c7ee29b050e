"""Turning a molecule so that it lies flat, with its mirror planes on those of the grid."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...errors import InputError
from ...grid.box import Turn
from ...kohn_sham.symmetry import Operation, fitting, point_group, symmetrised
from ...run.identity import ALIGNED, TURNED
from ...run.plan import Chosen
from ...run.remarks import Remarks
from ...structures.structure import Structure
from ...units import ANGSTROM

_SLACK, _ROUNDING = 2e-3, 2e-6  # in Å; the second is what six decimals leave
_MOST_ATOMS = 1000  # that are searched for mirror planes without being asked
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


def _turned(structure: Structure, axes: Array) -> Structure:
    centre, natural = structure.centre_of_mass, structure.natural_centre
    return replace(
        structure,
        positions=(structure.positions - centre) @ axes.T + centre,
        velocities=None if structure.velocities is None else structure.velocities @ axes.T,
        natural_centre=None if natural is None else (natural - centre) @ axes.T + centre,
    )


def _on_the_grids(structure: Structure, slack: float) -> list[Operation]:
    """Return the mirror planes across x, y and z."""
    offsets = structure.positions - structure.positions.mean(axis=0)
    return fitting(offsets, np.array(structure.symbols), _MIRRORS, slack)


def _evened_out(structure: Structure, slack: float) -> Structure:
    offsets = structure.positions - (middle := structure.positions.mean(axis=0))
    for mirror in _on_the_grids(structure, slack):
        offsets = (offsets + symmetrised(offsets, [mirror])) / 2
    return replace(structure, positions=offsets + middle)


def aligned(structure: Structure) -> Chosen[Structure]:
    """Turn it about its centre of mass, and even out what rounding has left of an asymmetry."""
    if (structure.free.any(axis=1) != structure.free.all(axis=1)).any():
        raise InputError("system.align: the structure fixes atoms along some axes; remove this key")
    axes, count = mirror_frame(structure.positions, np.array(structure.symbols))
    turned = _evened_out(_turned(structure, axes), 2 * _SLACK)
    text = f"turned to lie flat, with {count} mirror planes on the grid's"
    return Chosen(
        turned,
        identity={"system.structure": [turned.symbols, turned.positions.round(8).tolist()]},
        remarks=Remarks.row("alignment", text),
    )


class Laid(NamedTuple):
    """This is the structure as the grid gets it."""

    structure: Structure
    turn: Turn | None = None


def without_rounding(structure: Structure) -> Structure:
    """Make exact the mirror planes that only the last digits of a file break."""
    even = _evened_out(structure, _ROUNDING)
    return even if np.abs(even.positions - structure.positions).max() > 1e-12 else structure


def laid_on_grid(structure: Structure, *, may_turn: bool) -> Chosen[Laid]:
    """Give it as many of the grid's mirror planes as it can have, if its results allow that."""
    exact, near = (len(_on_the_grids(structure, slack)) for slack in (_ROUNDING, 2 * _SLACK))
    if exact == 3 or len(structure.symbols) > _MOST_ATOMS:
        return Chosen(Laid(structure))
    axes, count = mirror_frame(structure.positions, np.array(structure.symbols))
    remarks, laid = Remarks(), Laid(_evened_out(structure, 2 * _SLACK))
    # A few atoms are quick anyway, and their lines err most where the nuclei lie along the grid.
    if count > near and may_turn and len(structure.symbols) > 3:
        turn = Turn(axes, structure.centre_of_mass * ANGSTROM)
        laid = Laid(_evened_out(_turned(structure, axes), 2 * _SLACK), turn)
        text = f"turned, to put {count} mirror planes on the grid's; the results are turned back"
        remarks = Remarks.row("alignment", text)
    elif count > near:
        remarks = Remarks.row(
            "faster",
            f"system.align = true would put {count} mirror planes on the grid's, against {near} "
            "now; each can halve the time",
        )
    if not laid.turn and near == exact:
        return Chosen(Laid(structure), remarks=remarks)
    if not laid.turn:
        text = f"{near} mirror planes are evened out, by at most {_SLACK:g} Å"
        remarks += Remarks.row("alignment", text)
    return Chosen(laid, identity={ALIGNED: TURNED if laid.turn else "evened out"}, remarks=remarks)
