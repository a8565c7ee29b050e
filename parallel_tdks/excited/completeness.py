"""The check that an iterative eigensolver has missed no eigenvalue below a limit σ.

Let A = M − σ, and let the rows of B be the solver's basis. By Haynsworth's inertia formula, A has
as many negative eigenvalues as B A Bᵀ and S = A − A Bᵀ (B A Bᵀ)⁻¹ B A together. So nothing is
missing if S is positive outside the basis. Scaling S by the diagonal keeps the signs of its
eigenvalues (Sylvester) and gathers them near one, where Lanczos' method needs few steps.
"""

from collections.abc import Callable

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..parallel.communicator import Communicator

RISK = 1e-3  # the odds that the random start is so nearly orthogonal to a state as to hide it
_LEAST_SCALE = 0.2  # of σ, for the diagonal elements near it
_MOST_STEPS = 2000


def missing_direction(
    apply: Callable[[Array], Array],
    diagonal: Array,
    basis: Array,
    applied: Array,
    limit: float,
    ranks: Communicator,
) -> Array | None:
    """Return a vector with which the basis has one more eigenvalue below the limit, if any has.

    `applied` is M times the basis. All ranks call it together.
    """
    if len(basis) >= (size := len(diagonal)):
        return None
    shifted = applied - limit * basis
    inverse = np.linalg.inv((basis @ shifted.T + shifted @ basis.T) / 2)
    scale = np.maximum(np.abs(diagonal - limit), _LEAST_SCALE * abs(limit) + 1e-6) ** -0.5
    known = np.linalg.qr((basis / scale).T).Q.T  # The scaled S vanishes on these.
    first = len(known)

    def orthogonal(vector: Array) -> Array:
        for _ in range(2):
            vector = vector - known @ vector @ known
        return ranks.broadcast(vector)

    vector = orthogonal(np.random.default_rng(len(basis)).normal(size=size))
    vector /= np.linalg.norm(vector)
    alphas, betas, polynomials = [], [0.0], [0.0, 1.0]
    for _ in range(_MOST_STEPS):
        known, trial = np.vstack([known, vector]), scale * vector
        image = apply(trial[None])[0] - limit * trial - shifted @ trial @ inverse @ shifted
        alphas.append(ranks.broadcast(float(trial @ image)))
        # Lanczos' polynomials alternate in sign at zero for as long as all their roots lie above.
        following = -alphas[-1] * polynomials[-1] - betas[-1] * polynomials[-2]
        if following * polynomials[-1] >= 0:
            matrix = np.diag(alphas) + np.diag(betas[1:], -1)
            return np.asarray(scale * (np.linalg.eigh(matrix)[1][:, 0] @ known[first:]))
        vector = orthogonal(scale * image)
        betas.append(ranks.broadcast(float(np.linalg.norm(vector))))
        if betas[-1] < 1e-9 or len(known) == size:
            return None
        vector /= betas[-1]
        polynomials.append(following / betas[-1])
        # The start has at most the weight 1 / Σ p(0)² on all eigenvalues below zero. A random
        # one has less than RISK² / size on a given vector only with the odds RISK.
        if sum(p * p for p in polynomials) > size / RISK**2:
            return None
    raise ComputationError("the excitations could not be shown complete; ask for one state more")
