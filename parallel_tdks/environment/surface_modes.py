"""The electrostatic eigenmodes of a body of revolution, by boundary elements.

The elements are rings of charge. For each order m, a mode has unit energy, and the share L of that
lies inside the body; for a sphere L = l / (2l + 1). A potential V induces the amplitude
−⟨mode|V⟩ (ε − 1) L / (1 + (ε − 1) L) (Ouyang and Isaacson, Phil. Mag. B 60, 481 (1989)).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg import eigh, null_space

from ..aliases import Array
from ..errors import InputError
from .outline import Outline, crowded_at_ends, outward
from .special import ring_potentials

MOST_RINGS = 1200
_TURN, _GROWTH = 0.04, 0.08  # of the outline along a ring, and of the widths from ring to ring
_SMOOTH = 0.999  # the cosine of the turn, where two pieces join without a corner
_AT_CORNERS, _FROM_CORNERS = 0.005, 0.2  # the share of the width there, and its growth


@dataclass(frozen=True, eq=False)
class Rings:
    places: Array  # [ring, ρ or z]
    normals: Array
    widths: Array
    beside: Array  # [side, ring, ρ or z]: on the outline, a width over 2π away


def _slowly_growing(widths: Array, lengths: Array) -> Array:
    rising = np.minimum.accumulate(widths - _GROWTH * lengths) + _GROWTH * lengths
    falling = np.minimum.accumulate((widths + _GROWTH * lengths)[::-1])[::-1] - _GROWTH * lengths
    return np.minimum(rising, falling)


def make_rings(outline: Outline, widest: Callable[[Array], Array], coarseness: float = 1) -> Rings:
    """`widest` gives the width that is allowed at places on the outline."""
    pieces, samples = outline.pieces, max(3000 // len(outline.pieces), 100)
    starts = np.cumsum([0, *(piece.x[-1] for piece in pieces)])
    along = [crowded_at_ends(piece.x[-1], samples) for piece in pieces]
    places, tangents, bends = (
        np.vstack([piece(s, order) for piece, s in zip(pieces, along, strict=True)])
        for order in range(3)
    )
    lengths = np.concatenate([start + s for start, s in zip(starts, along, strict=False)])
    widths = np.minimum(_TURN / (np.linalg.norm(bends, axis=1) + 1e-12), 2 * _TURN * outline.size)
    widths = np.minimum(widths, np.repeat(np.diff(starts) / 5, samples))
    widths = _slowly_growing(np.minimum(widths, widest(places)), lengths)
    for end in [*range(0, len(lengths), samples), len(lengths) - 1]:
        is_pole = end in (0, len(lengths) - 1) and abs(tangents[end, 1]) < 0.2
        if 0 < end < len(lengths) - 1 and tangents[end] @ tangents[end - 1] > _SMOOTH:
            continue
        share = 0.4 if is_pole else _AT_CORNERS
        graded = share * widths[end] + _FROM_CORNERS * np.abs(lengths - lengths[end])
        widths = np.minimum(widths, graded)
    parts = []
    for piece, s, allowed in zip(pieces, along, np.split(widths, len(pieces)), strict=True):
        counts = np.append(0, np.cumsum(2 * np.diff(s) / (allowed[1:] + allowed[:-1])))
        halves = np.linspace(0, counts[-1], 2 * int(counts[-1] / coarseness + 1) + 1)
        marks = PchipInterpolator(counts, s)(halves)
        middles, spans = marks[1::2], np.diff(marks[::2])
        beside = piece(middles + np.outer([-1, 1], spans / (2 * np.pi)))
        speeds = np.linalg.norm(piece(middles, 1), axis=1)
        parts.append((piece(middles), outward(piece(middles, 1)), spans * speeds, beside))
    *own, beside = zip(*parts, strict=True)
    rings = Rings(*map(np.concatenate, own), np.concatenate(beside, axis=1))  # type: ignore[call-arg]
    if len(rings.widths) > MOST_RINGS:
        raise InputError(
            f"tip: its outline needs {len(rings.widths)} rings of charge, and the limit is "
            f"{MOST_RINGS}; give it fewer corners, or scan a smaller region"
        )
    return rings


def _potentials(targets: Array, rings: Rings, orders: int) -> Array:
    """A ring's own potential is that of its neighbours `beside` it. This corrects the trapezoid
    rule for the logarithm, to third order (Wu and Martinsson, Adv. Comput. Math. 47, 45 (2021))."""
    matrix, own = ring_potentials(targets[:, None], rings.places, orders), range(len(targets))
    matrix[:, own, own] = ring_potentials(targets, rings.beside, orders).mean(axis=1)
    return matrix


def surface_modes(rings: Rings, orders: int) -> tuple[Array, Array]:
    """Return L [m, mode] and the rings' charges [m, ring, mode].

    The first mode of m = 0 is that of a charged conductor, and all others are neutral.
    """
    step, own = 1e-4 * rings.widths[:, None], np.arange(len(rings.widths))
    ahead, behind = (
        _potentials(rings.places + s * step * rings.normals, rings, orders) for s in (1, -1)
    )
    energies = (ahead + behind + ahead.mT + behind.mT) / 4
    fluxes = (ahead - behind) * (rings.places[:, :1] * rings.widths[:, None] / (4 * step))
    # By Gauss's law no flux stays inside; that also gives each ring the half of its own charge.
    fluxes[:, own, own] -= fluxes[0].sum(axis=0)
    shares, charges = np.zeros(energies.shape[:2]), np.empty(energies.shape)
    for m, (energy, flux) in enumerate(zip(energies, fluxes, strict=True)):
        scale = np.diag(energy) ** -0.5
        basis = scale[:, None] * (null_space(scale[None]) if m == 0 else np.eye(len(own)))
        inside = basis.T @ energy @ flux @ basis
        try:
            values, vectors = eigh((inside + inside.T) / 2, basis.T @ energy @ basis)
        except np.linalg.LinAlgError:
            raise InputError("tip: two parts of its outline nearly touch; widen the slit") from None
        shares[m, not m :], charges[m, :, not m :] = values.clip(0, 1), basis @ vectors
    conductor = np.linalg.solve(energies[0], np.ones(len(own)))
    charges[0, :, 0] = conductor / np.sqrt(conductor.sum())
    return shares, charges


def mode_factors(shares: Array, permittivity: complex) -> Array:
    return 1 / (1 + (permittivity - 1) * shares) - 1
