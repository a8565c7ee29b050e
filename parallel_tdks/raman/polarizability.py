"""Linear response whose errors change smoothly with the geometry, so that differences hold.

The cutoff is the same at all geometries, and the sketches, which are random, are left out.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..kohn_sham.observables import DIPOLE, field_meter
from ..response.convergence import ConvergenceTarget
from ..response.lanczos import Lanczos, Probe
from ..response.line_shapes import LineShape
from ..response.poles import Chain

_STEADY, _WATCHED = 2e-5, 3  # the relative change that is allowed over so many iterations


def amplitudes(chain: Chain, length: int, frequency: float, shape: LineShape) -> Array:
    """Return those of the chain's densities, as they were after `length` iterations."""
    poles = chain.preconditioned_poles(min(length, len(chain.alphas)))
    found = poles.at(shape, np.array([frequency]))[0] if frequency else poles.static()
    return np.pad(found, (0, len(chain.alphas) - len(found)))


def polarizability(
    lanczos: Lanczos, target: ConvergenceTarget, most: int, check_stop: Callable[[], None]
) -> Array:
    """Return the tensor at the target's one frequency."""
    # Without the sketches the preconditioner's bias stays, and a derivative feels it most.
    finer = replace(target, tolerance=target.tolerance / 10) if target.frequencies[0] else target
    grid, measure = lanczos.hamiltonian.grid, field_meter(lanczos.hamiltonian, [], False)

    def along(potential: Array) -> Array:
        chain = lanczos.start(
            Probe(potential + grid.zeros(), measure),
            finer.first_cutoff(lanczos.top, lanczos.hamiltonian.model),
        )
        dipoles = [np.zeros(3)]

        def is_steady() -> bool:
            weights = amplitudes(chain, len(chain.alphas), target.frequencies[0], target.shape)
            dipoles.append(weights @ np.array(chain.rows)[:, DIPOLE])
            change = np.abs(np.array(dipoles[-_WATCHED - 1 :]) - dipoles[-1]).max()
            is_over = bool(change < _STEADY * np.abs(dipoles[-1]).max())
            if len(chain.alphas) >= most and not is_over:
                raise ComputationError(
                    f"the polarizability did not converge in {most} iterations; raise "
                    "spectrum.damping, or raise spectrum.max_iterations and --resume"
                )
            return is_over

        lanczos.converge(chain, is_steady, check_stop)
        return grid.ranks.broadcast(dipoles[-1])

    return np.array([*map(along, grid.offsets_from(grid.box.centre))])
