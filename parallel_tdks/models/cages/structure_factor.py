"""S(ω, q) averaged over directions, from the whole RPA response matrix (Eq. B.7), and the
cross-section for electrons that follows from it (Eq. 3.6)."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.interpolate import BarycentricInterpolator, CubicSpline

from ...aliases import Array
from ...parallel.communicator import Communicator
from .pairs import Pairs
from .site_densities import SiteDensities

NODES = 8  # of each panel; they give the free response to 1e-5
_AT_ONCE = 4


def panel_edges(energies: Array, frequencies: Array) -> Array:
    """Ranges of pair energies over which 1/(Δ² − ω²) is nearly a polynomial for every ω."""
    edges = [energies.min()]
    while edges[-1] <= energies.max():
        edges.append(edges[-1] + 0.9 * np.abs(frequencies - edges[-1]).min())
    return np.array(edges)


def _free_response_terms(
    pairs: Pairs, size: int, frequencies: Array, ranks: Communicator
) -> tuple[Array, Array]:
    """Nodes Δ_j and the upper triangles of M_j in χ₀(ω) = Σ_j M_j / (Δ_j² − ω²).

    The sum over all pairs is then made once, and not for every frequency. The triangles fill most
    of the memory, and single precision stores them far better than the nodes interpolate.
    """
    active, upper = pairs.active, np.triu_indices(size)
    edges = panel_edges(pairs.energies[active], frequencies)
    panel_of = np.searchsorted(edges, pairs.energies[active], side="right") - 1
    chebyshev = (1 - np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)) / 2
    nodes = np.array([low + (high - low) * chebyshev for low, high in pairwise(edges)])
    terms = np.zeros((*nodes.shape, len(upper[0])), np.float32)
    for panel, places in enumerate(nodes):
        own_terms = np.zeros(terms.shape[1:])
        members = active[panel_of == panel][ranks.rank :: ranks.size]
        if len(members):
            rows = pairs.rows(members)
            shares = BarycentricInterpolator(places, np.eye(NODES), rng=0)(pairs.energies[members])
            own_terms[...] = [((rows.T * share) @ rows)[upper] for share in shares.T]
        terms[panel] = ranks.sum(own_terms)
    return nodes.ravel(), terms.reshape(nodes.size, -1)


def structure_factor(
    pairs: Pairs,
    sites: SiteDensities,
    coulomb: Array,
    frequencies: Array,
    momenta: Array,
    ranks: Communicator,
    watch: Callable[[int], None],
) -> Array:
    """Return [frequency, momentum]. The complex `frequencies` are shared out among the ranks."""
    nodes, terms = _free_response_terms(pairs, sites.size, frequencies, ranks)
    upper, identity = np.triu_indices(sites.size), np.eye(sites.size)
    waves = np.empty((len(momenta), terms.shape[1]))
    for wave, q in zip(waves, momenta, strict=True):
        wave[:] = (sites.plane_wave_products(q) * (2 - identity))[upper]
    factor, free = np.zeros((len(frequencies), len(momenta))), np.empty(coulomb.shape, complex)
    for start in range(0, len(frequencies), _AT_ONCE * ranks.size):
        watch(start)
        mine = np.arange(len(frequencies))[start : start + _AT_ONCE * ranks.size][
            ranks.rank :: ranks.size
        ]
        poles = 1 / (nodes**2 - frequencies[mine, None] ** 2)
        weights = np.vstack([poles.real, poles.imag])
        blocks = np.array_split(terms, 200, axis=1)  # each is widened to double precision in turn
        real, imaginary = np.split(np.hstack([weights @ block for block in blocks]), 2)
        for row, index in enumerate(mine):
            free[upper] = free.T[upper] = real[row] + 1j * imaginary[row]
            dielectric = identity + (coulomb @ free.view(float)).view(complex).T
            factor[index] = waves @ np.linalg.solve(dielectric, free).imag[upper] / np.pi
    return ranks.sum(factor)


def _transfer(beam: float, loss: Array | float, angle: Array | float) -> Array:
    before, after = np.sqrt(2 * beam), np.sqrt(2 * (beam - loss))
    return np.sqrt((before - after) ** 2 + 4 * before * after * np.sin(angle / 2) ** 2)


def loss_momenta(beam: float, losses: Array, angle: float, cone: float, size: float) -> Array:
    """Momenta that cover all that reaches the detector, for a target of diameter `size`."""
    low = _transfer(beam, losses, max(angle - cone, 0)).min()
    high = _transfer(beam, losses, min(angle + cone, np.pi)).max()
    return np.linspace(0.99 * low, 1.01 * high, 6 + int(2 * (high - low) * size))


def cross_section(
    beam: float, losses: Array, angle: float, cone: float, momenta: Array, factor: Array
) -> Array:
    """d²σ/dΩdω = 4 p' S / p q⁴, as the mean over a cone of half-angle `cone` around `angle`."""
    angles, weights = np.array([angle]), np.ones(1)
    if cone:
        # Rings around the beam, denser towards it, each weighted by its arc inside the cone.
        low, high = max(angle - cone, 0), min(angle + cone, np.pi)
        turn = np.pi * (np.arange(400) + 0.5) / 400
        angles = low + (high - low) * (1 - np.cos(turn)) / 2
        across = (np.cos(cone) - np.cos(angles) * np.cos(angle)) / (
            np.sin(angles) * np.sin(angle) + 1e-300
        )
        weights = np.arccos(across.clip(-1, 1)) * np.sin(angles) * np.sin(turn)
    sections = []
    for loss, row in zip(losses, factor, strict=True):
        q = _transfer(beam, loss, angles)
        per_q2 = CubicSpline(momenta, row / momenta**2)(q)
        sections.append(4 * np.sqrt(1 - loss / beam) * np.average(per_q2 / q**2, weights=weights))
    return np.array(sections)
