"""The second order of a shift in a static potential, from its slopes in a few potentials.

The shift is ½ V·H V. A solve in the potential U gives the charges H U. With P the projector on the
potentials that were solved for, V·H V is taken as 2 PV·H V − PV·H PV. That leaves out only the
square of what those potentials miss.
"""

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..imaging.sites import Sites

_INDEPENDENT = 0.03  # of the largest potential; a smaller difference of two is mostly noise


@dataclass(frozen=True, eq=False)
class SecondOrder:
    duals: Array  # [potential, site], which give a potential's part along each
    charges: Array  # [potential, matrix element, site]
    within: Array  # [matrix element, potential, potential]

    @staticmethod
    def of(potentials: Array, charges: Array, shares: Array, sites: Sites) -> "SecondOrder":
        """The arguments are on the nodes, where `shares` are those of the electrons."""
        potentials = potentials - (potentials @ shares)[:, None]
        squares, mixtures = np.linalg.eigh(potentials * shares @ potentials.T)
        kept = squares > _INDEPENDENT**2 * squares[-1]
        mixtures = (mixtures[:, kept] / np.sqrt(squares[kept])).T
        potentials, charges = mixtures @ potentials, np.tensordot(mixtures, charges, 1)
        within = np.einsum("jmn,kn->mjk", charges, potentials)
        return SecondOrder(sites.gather(potentials * shares), sites.gather(charges), within)

    def at(self, potential: Array) -> Array:
        """Return each matrix element's, for a potential on the sites."""
        parts = self.duals @ potential
        return np.asarray(parts @ (self.charges @ potential) - self.within @ parts @ parts / 2)

    def change(self, potential: Array) -> Array:
        """Return that of the charges [matrix element, site], to first order."""
        return np.tensordot(self.duals @ potential, self.charges, 1)

    def variance_held(self, potentials: Array) -> Array:
        return np.asarray(np.square(potentials @ self.duals.T).sum(axis=1))
