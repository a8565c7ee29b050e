"""The many-body potential as an ASE calculator."""

from typing import Any

from ase.calculators.calculator import Calculator, all_changes

from ...errors import InputError
from ...units import ANGSTROM, EV
from .metal import SODIUM, Cluster, Potential


class MetalCalculator(Calculator):  # type: ignore[misc]
    """For an isolated cluster of one metal, in eV and Å. The defaults are sodium's."""

    implemented_properties = ("energy", "free_energy", "forces")

    def __init__(
        self,
        cohesive_energy: float = SODIUM.cohesive_energy / EV,
        coordination: float = SODIUM.coordination,
        p: float = SODIUM.p,
        q: float = SODIUM.q,
        distance: float = SODIUM.distance / ANGSTROM,
    ) -> None:
        super().__init__()
        if not (min(cohesive_energy, coordination, q, distance) > 0 and p > q):
            raise InputError("the potential's parameters must be positive, and p larger than q")
        self._potential = Potential(cohesive_energy * EV, coordination, p, q, distance * ANGSTROM)
        self._cluster = Cluster(self._potential, 0)

    def calculate(
        self, atoms: Any = None, properties: Any = None, system_changes: Any = all_changes
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        if self.atoms.pbc.any() or len(set(self.atoms.numbers)) > 1:
            raise InputError("this potential is for one element, without periodic boundaries")
        if self._cluster.atoms != len(self.atoms):
            self._cluster = Cluster(self._potential, len(self.atoms))
        energy, forces = self._cluster.energy_and_forces(self.atoms.positions * ANGSTROM)
        self.results = {
            "energy": energy / EV,
            "free_energy": energy / EV,
            "forces": forces * ANGSTROM / EV,
        }
