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

_STEADY, _WATCHED = 2e-5, 3  # over so many iterations


def amplitudes(chain: Chain, length: int, frequency: float, shape: LineShape) -> Array:
    """Of the chain's first densities."""
    poles = chain.heavy_poles(min(length, len(chain.alphas)))
    found = poles.at(shape, np.array([frequency]))[0] if frequency else poles.static()
    return np.pad(found, (0, len(chain.alphas) - len(found)))


def polarizability(
    lanczos: Lanczos, target: ConvergenceTarget, most: int, check_stop: Callable[[], None]
) -> Array:
    """[axis, axis], at the target's one frequency."""
    # Without the sketches the heavy mass goes uncorrected, and a slope feels it more than a value.
    finer = replace(target, tolerance=target.tolerance / 10) if target.frequencies[0] else target
    hamiltonian, columns, cutoff = lanczos.hamiltonian, [], finer.first_cutoff(lanczos.top, False)
    grid, measure = hamiltonian.grid, field_meter(hamiltonian, [], False)
    for along in grid.offsets_from(grid.box.centre):
        chain = lanczos.start(Probe(along + grid.zeros(), measure), cutoff)
        dipoles = [np.zeros(3)]
        while not (chain.is_exhausted or grid.ranks.broadcast(_is_steady(dipoles))):
            if (length := len(chain.alphas) + 1) > most:
                raise ComputationError(
                    f"the polarizability did not converge in {most} iterations; raise "
                    "spectrum.damping, or raise spectrum.max_iterations and --resume"
                )
            check_stop()
            lanczos.iterate(chain)
            weights = amplitudes(chain, length, target.frequencies[0], target.shape)
            dipoles.append(weights @ np.array(chain.rows)[:, DIPOLE])
        columns.append(dipoles[-1])
    return np.array(columns)


def _is_steady(values: list[Array]) -> bool:
    latest = np.array(values[-_WATCHED - 1 :])
    return bool(np.abs(latest - latest[-1]).max() < _STEADY * np.abs(latest[-1]).max())
