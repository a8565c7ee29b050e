"""Means under sources in free space, whose field is the same at all frequencies."""

import numpy as np

from ..aliases import Array
from ..kohn_sham.observables import COUPLING
from ..light.profiles import carrier_phases, profile_at
from .scene import Scene
from .susceptibility import ReducedSusceptibility
from .values import MapValues, as_records

_AT_ONCE = 16  # positions


def _operators(scene: Scene, position: Array, points: Array, phases: list[float]) -> Array:
    """Return [profile, force, torque or coupling, node]: what multiplies the density in each."""
    sources, (x, y, z), arms = scene.placed(position), points, points - scene.centre[:, None]
    rows = np.empty((len(phases), 7, len(x)), np.float32)
    for profile, phase in zip(rows, phases, strict=True):
        light = profile_at(sources, (x, y, z), scene.centre, 0, phase)
        profile[:3], profile[COUPLING] = -light[1:], light[0]
        for axis in range(3):
            a, b = (axis + 1) % 3, (axis + 2) % 3
            profile[3 + axis] = arms[a] * profile[b] - arms[b] * profile[a]
    return rows


def fill_in_free_space(
    chi: ReducedSusceptibility, scene: Scene, positions: Array, frequencies: Array, found: MapValues
) -> None:
    """Fill `found`, which is [position, frequency, ...] for this scene."""
    phases, count = carrier_phases(scene.placed(positions[0])), len(chi.duals)
    turns, points = np.exp(-1j * np.array(phases)), np.ascontiguousarray(chi.points.T)
    matrices, (charges, all_amounts) = [*map(chi.matrix, frequencies)], chi.condensed(frequencies)
    charges = np.vstack([chi.duals, charges]).astype(np.float32)
    for first in range(0, len(positions), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        rows = np.array([_operators(scene, at, points, phases) for at in positions[some]])
        flat = rows.reshape(-1, rows.shape[-1]) @ charges.T
        felt = np.einsum("b,nbqj->nqj", turns.conj(), flat.reshape(*rows.shape[:3], -1))
        parts, drive = felt[..., :count], felt[:, COUPLING].conj()
        weighted = np.array([(chi.metric @ potentials.T).T for potentials in rows[:, :, COUPLING]])
        rest = np.einsum(
            "a,naqb,b->nq", turns.conj(), rows @ weighted.astype(np.float32).mT[:, None], turns
        )
        rest = (rest - np.einsum("nqk,nk->nq", parts, drive[:, :count])) / 2
        for values, reduced, amounts in zip(
            found.values[some].T, matrices, all_amounts, strict=True
        ):
            mixed = drive[:, count:] @ amounts.T - drive[:, :count] @ reduced.within
            means = (
                np.einsum("nqj,nj->nq", felt, np.hstack([mixed, drive[:, :count] @ amounts])) / 2
            )
            values["means"] = as_records(means + reduced.rest * rest)
            values["incident_coupling"] = values["means"]["coupling"]
            values["remainder"] = as_records(reduced.uncertainty * rest)
        if kept := found.lights.shape[-2]:
            lights = (
                rows[:, :, [COUPLING, 0, 1, 2][:kept]] * np.array([[1], [-1], [-1], [-1]])[:kept]
            )
            found.lights[some, 0] = np.einsum("b,nbkp->nkp", turns, lights)
