"""The errors of a reduced susceptibility, measured on the force, torque and coupling themselves.

Comparisons are made at a few positions, in the light as it is there. Leaving out the latest
solves shows how well the model of the remainder had predicted them. Shortening one Lanczos chain
shows how much of that chain's error reaches the result, and leaving out the correction of its
preconditioner does the same for that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..response.convergence import share_left
from ..response.poles import Chain
from .susceptibility import ReducedSusceptibility
from .values import as_records, magnitudes


class MeasuredErrors(NamedTuple):
    remainder_factors: Array  # [force, torque or coupling]: true over predicted error
    sensitivities: Array  # [solve]: the relative error of the result, over that of its chain
    mass_effects: Array  # [solve]: the relative error of the result from its preconditioner


class _Projections:
    """These are projections of some lights, as [..., light, operator].

    The operators are the force, the torque and the coupling, which measure a density, and last
    the potential that drives it.
    """

    def __init__(self, chi: ReducedSusceptibility, lights: Array, centre: Array) -> None:
        charges, arms = np.vstack([chi.duals, *chi.chains]), (chi.points - centre).T
        sums, strengths = [], []
        for light in lights:
            forces = -light[1:].conj()
            operators = np.vstack(
                [forces, np.cross(arms, forces, axis=0), light[0].conj(), light[0]]
            )
            sums.append(charges @ operators.real.T + 1j * (charges @ operators.imag.T))
            strengths.append(operators[:-1] @ (chi.metric @ light[0]))
        edges = np.cumsum([len(chi.duals), *map(len, chi.chains)])
        self.parts, *self.chains = np.split(np.stack(sums, axis=1), edges[:-1])
        self.strengths = np.array(strengths)


def _largest(means: Array) -> Array:
    return magnitudes(as_records(means)).max(axis=0)


def _paired(first: Array, second: Array) -> Array:
    """Σ first[operator] · second[potential] over the solves, as [light, operator]."""
    return np.sum(first[..., :-1] * second[..., -1:], axis=0)


def _with_fewer_solves(
    chi: ReducedSusceptibility, projections: _Projections, frequency: float
) -> tuple[Array, Array]:
    """Return what the latest quarter of the solves changes, and what the model had predicted of
    that."""
    amplitudes, total = chi.amplitudes(frequency), len(chi.duals)
    solved = [
        np.tensordot(a, chain, 1) for a, chain in zip(amplitudes, projections.chains, strict=True)
    ]
    responses, values, sizes = np.tensordot(chi.orthonormal, solved, 1), [], []
    for count in (total - (total + 3) // 4, total):
        matrix, parts = chi.matrix(frequency, count), projections.parts[:count]
        left_out = (projections.strengths - _paired(parts, parts)) / 2
        known = _paired(responses[:count] - np.tensordot(matrix.within, parts, 1), parts)
        values.append((known + _paired(parts, responses[:count])) / 2 + matrix.rest * left_out)
        sizes.append(matrix.uncertainty * _largest(left_out))
    predicted = np.maximum(sizes[0] - sizes[1], sizes[0] / 3)
    return _largest(values[1] - values[0]), predicted


def _with_changed_chains(
    chi: ReducedSusceptibility, projections: _Projections, changes: Sequence[Array]
) -> Array:
    """Return, as [solve, quantity], the first-order effect of those changes of each chain's
    amplitudes; and last that of all together."""
    parts, effects = np.tensordot(chi.orthonormal.T, projections.parts, 1), []
    for number, change in enumerate(changes):
        felt = np.tensordot(change, projections.chains[number], 1)
        felt -= np.tensordot(change @ chi.energies[number], parts, 1) / 2
        effect = _paired(felt[None], parts[[number]]) + _paired(parts[[number]], felt[None])
        effects.append(effect / 2)
    return np.array([*map(_largest, [*effects, np.sum(effects, axis=0)])])


def _last_quarter(
    chain: Chain, chi: ReducedSusceptibility, frequencies: Array
) -> tuple[Array, float]:
    """Return what it adds to the amplitudes [frequency, iteration], and to the chain's own
    spectra."""
    length = len(chain.alphas)
    whole, shorter = (
        np.pad(chain.preconditioned_poles(n).at(chi.shape, frequencies), ((0, 0), (0, length - n)))
        for n in (length, length - length // 4)
    )
    rows = np.array(chain.rows)
    size = np.abs(whole @ rows[:, :1])
    share = np.abs((whole - shorter) @ rows) / (np.maximum(size, 0.1 * size.max()) + 1e-300)
    return whole - shorter, float(share.max())


def measure_errors(
    chi: ReducedSusceptibility,
    chains: Sequence[Chain],
    errors: Array,
    lights: Array,
    centre: Array,
    frequencies: Array,
    scales: Array,
) -> MeasuredErrors:
    """`errors` are the chains' own. `lights` is
    [position, scene, frequency or all, potential or field, site], and `scales`
    [scene, frequency, quantity] are the sizes that errors are measured by."""
    errors = errors + 1e-7  # Below single precision's rounding, no comparison tells anything.
    quarters = (_last_quarter(chain, chi, frequencies) for chain in chains)
    changes = [
        change * e / (share + 1e-7) for (change, share), e in zip(quarters, errors, strict=True)
    ]
    left = np.array([share_left(chain, frequencies.max()) for chain in chains])
    corrections = [
        share
        * (
            modes.at(chi.shape, frequencies)
            - chain.preconditioned_poles(len(chain.alphas)).at(chi.shape, frequencies)
        )
        for modes, chain, share in zip(chi.modes, chains, left, strict=True)
    ]
    found, predicted, effects = np.zeros(3), np.zeros(3), np.zeros((2, len(chains) + 1))
    for scene, sizes in enumerate(scales):
        for n, (frequency, size) in enumerate(zip(frequencies, sizes, strict=True)):
            if n < lights.shape[2]:
                projections = _Projections(chi, lights[:, scene, n], centre)
            if len(chains) > 1:
                latest = np.divide(_with_fewer_solves(chi, projections, frequency), size)
                found, predicted = np.maximum([found, predicted], latest)
            for effect, kind in zip(effects, (changes, corrections), strict=True):
                moved = _with_changed_chains(chi, projections, [change[n] for change in kind])
                np.maximum(effect, (moved / size).max(axis=1), out=effect)
    # The chains tend to err in the same direction, and then their errors add up more than squares.
    coherence = (
        effects[:, -1:] / (np.linalg.norm(effects[:, :-1], axis=1, keepdims=True) + 1e-300)
    ).clip(1)
    iterations, masses = effects[:, :-1] * coherence
    return MeasuredErrors(
        found / (predicted + 1e-6), iterations / errors, np.where(left < 1, masses, 1.0)
    )
