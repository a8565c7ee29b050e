"""One cluster, reduced to its states and their charges."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..aliases import Array
from ..errors import InputError
from ..units import ANGSTROM, EV

MAX_STATES = 500


@dataclass(frozen=True, eq=False)
class Monomer:
    """One cluster or molecule, reduced to its states and their charges.

    Parameters
    ----------
    energies_eV : array
        The states' energies above the ground state, which is the first.
    sites_A : array
        The positions [site, axis] of the charges.
    charges : array
        [k, l, site] in e, between the states k and l. Those with k = l include the nuclei.
    atomic_numbers, atom_positions_A : array, optional
        The atoms. By default they are the sites, and of no element.
    fit_errors, method : optional
        The relative error [k, l] of each set's potential, and a note of where the states come from.

    Examples
    --------
    >>> charges = [[[0, 0], [0.4, -0.4]], [[0.4, -0.4], [0, 0]]]
    >>> monomer = tdks.Monomer([0, 3.0], [[0, 0.5, 0], [0, -0.5, 0]], charges)
    >>> monomer.dipoles_eA[0, 1].tolist()
    [0.0, 0.4, 0.0]
    """

    energies_eV: Array
    sites_A: Array
    charges: Array
    atomic_numbers: Array = None  # type: ignore[assignment]
    atom_positions_A: Array = None  # type: ignore[assignment]
    fit_errors: Array = None  # type: ignore[assignment]
    method: str = ""

    def __post_init__(self) -> None:
        def settle(name: str, default: Any, *shape: int | None) -> Array:
            given = getattr(self, name)
            try:
                values = np.array(default if given is None else given).astype(
                    float, casting="same_kind"
                )
            except (TypeError, ValueError):
                raise InputError(f"{name}: must be an array of real numbers") from None
            fits = values.ndim == len(shape) and all(
                n in (None, m) for n, m in zip(shape, values.shape, strict=True)
            )
            if not (fits and values.size and (np.abs(values) < 1e6).all()):
                wanted = " × ".join(str(n or "any") for n in shape)
                raise InputError(
                    f"{name}: must hold {wanted} finite numbers, and has the shape {values.shape}"
                )
            object.__setattr__(
                self, name, values.astype(int) if name == "atomic_numbers" else values
            )
            return values

        energies, sites = settle("energies_eV", None, None), settle("sites_A", None, None, 3)
        states = len(energies)
        charges = settle("charges", None, states, states, len(sites))
        atoms = settle("atom_positions_A", sites, None, 3)
        settle("atomic_numbers", np.zeros(len(atoms)), len(atoms))
        settle("fit_errors", np.zeros((states, states)), states, states)
        if not 2 <= states <= MAX_STATES or energies[0] != 0 or (np.diff(energies) < 0).any():
            raise InputError(
                f"energies_eV: must be 2 to {MAX_STATES} ascending energies, the first of them 0"
            )
        if np.abs(charges - charges.swapaxes(0, 1)).max() > 1e-6:
            raise InputError("charges: must be the same for the states k, l and l, k")
        totals = charges.sum(axis=2)
        if np.abs(totals - totals[0, 0] * np.eye(states)).max() > 1e-3:
            raise InputError(
                "charges: every state must hold the same total charge, and every transition none"
            )

    @property
    def centre_A(self) -> Array:
        """The centre of the nuclear charge."""
        return centre_of_charge(self.atomic_numbers, self.atom_positions_A)

    @property
    def dipoles_eA(self) -> Array:
        """The dipoles [k, l, axis] between the states, about the centre (Eq. 20)."""
        return self.charges @ (self.sites_A - self.centre_A)

    @property
    def oscillator_strengths(self) -> Array:
        """The strengths of the transitions from the ground state."""
        squares = np.square(self.dipoles_eA[0, 1:] * ANGSTROM).sum(axis=1)
        return 2 / 3 * self.energies_eV[1:] * EV * squares

    def arrays(self) -> dict[str, Array]:
        return {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.name != "method"
        }


def centre_of_charge(numbers: Array, positions: Array) -> Array:
    return np.average(positions, axis=0, weights=numbers if numbers.any() else None)
