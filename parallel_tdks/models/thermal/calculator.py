"""The many-body potential as an ASE calculator."""

import warnings
from dataclasses import astuple
from typing import Any

import numpy as np
from ase.calculators.calculator import Calculator, all_changes

from ...errors import InputError
from ...units import ANGSTROM, EV
from .metal import SODIUM, Cluster, Potential

_KEYS = ("cohesive_energy", "coordination", "p", "q", "distance")


class MetalCalculator(Calculator):  # type: ignore[misc]
    """An ASE calculator for an isolated cluster of one metal, in the second-moment approximation.

    Parameters
    ----------
    cohesive_energy, coordination, distance : float
        The bulk's energy for each atom (eV), number of nearest neighbours, and their distance (Å).
    p, q : float
        The decay constants of the repulsion and of the hopping. All defaults are sodium's.

    Examples
    --------
    >>> dimer = ase.Atoms("Na2", [[0, 0, 0], [0, 0, 3]], calculator=tdks.MetalCalculator())
    >>> bool(dimer.get_potential_energy() < 0)
    True
    """

    implemented_properties = ("energy", "free_energy", "forces")

    def __init__(
        self,
        cohesive_energy: float = SODIUM.cohesive_energy / EV,
        coordination: float = SODIUM.coordination,
        p: float = SODIUM.p,
        q: float = SODIUM.q,
        distance: float = SODIUM.distance / ANGSTROM,
    ) -> None:
        super().__init__(
            cohesive_energy=cohesive_energy, coordination=coordination, p=p, q=q, distance=distance
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cluster": None}  # which holds compiled code

    def set(self, **changes: float) -> dict[str, float]:
        if unknown := [key for key in changes if key not in _KEYS]:
            raise InputError(f"{unknown[0]}: is not a parameter; use {', '.join(_KEYS)}")
        energy, coordination, p, q, distance = (
            {**self.parameters, **changes}[key] for key in _KEYS
        )
        if not (min(energy, coordination, q, distance) > 0 and p > q):
            raise InputError("the potential's parameters must be positive, and p larger than q")
        self._potential = Potential(energy * EV, coordination, p, q, distance * ANGSTROM)
        self._cluster: Cluster | None = None
        self.parameters.update(changes)
        self.reset()
        return changes

    def _warn_of_structure(self) -> None:
        symbol, atoms = self.atoms.symbols[0], self.atoms
        if symbol != "Na" and np.allclose(astuple(self._potential), astuple(SODIUM)):
            warnings.warn(f"the parameters are sodium's; give those of {symbol}", stacklevel=2)
        if (
            atoms.get_initial_charges().any()
            or atoms.get_initial_magnetic_moments().any()
            or atoms.info.get("charge")
        ):
            warnings.warn("this potential does not use charges or moments", stacklevel=2)

    def calculate(
        self, atoms: Any = None, properties: Any = None, system_changes: Any = all_changes
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        if self.atoms.pbc.any() or len(set(self.atoms.numbers)) > 1:
            raise InputError("this potential is for one element, without periodic boundaries")
        if {"numbers", "initial_charges", "initial_magmoms"} & set(system_changes):
            self._warn_of_structure()
        if not self._cluster or self._cluster.atoms != len(self.atoms):
            self._cluster = Cluster(self._potential, len(self.atoms))
        energy, forces = self._cluster.energy_and_forces(self.atoms.positions * ANGSTROM)
        self.results = {
            "energy": energy / EV,
            "free_energy": energy / EV,
            "forces": forces * ANGSTROM / EV,
        }
