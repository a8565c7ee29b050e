"""The spectra of a photon map, in the units of the files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..aliases import Array
from ..luminescence.emission import Emission
from ..run.atomic import writing_hdf5
from ..run.named_arrays import write_arrays
from ..run.results import Table, columns
from ..units import ANGSTROM, EV, NS

LUMINESCENCE = "luminescence_per_ns_per_eV"
MOST_VALUES = 30_000_000  # of a file that holds all positions


@dataclass(frozen=True)
class Luminescence:
    emission: Emission

    @property
    def places(self) -> Array:
        return (self.emission.positions / ANGSTROM).round(10) + 0.0

    @property
    def shown(self) -> Array:
        return self.emission.shown

    @property
    def energies_eV(self) -> Array:
        return self.emission.energies / EV

    def at(self, positions: Array) -> Array:
        """Return [position, energy] for these rows of the scan."""
        spectra = self.emission.spectra(positions)
        spectra *= np.float32(NS * EV)
        return spectra

    def everywhere(self) -> Array:
        return self.at(np.arange(len(self.places)))

    @property
    def fits_a_file(self) -> bool:
        return len(self.places) * len(self.energies_eV) <= MOST_VALUES

    def table(self) -> Table:
        places = np.repeat(self.places[self.shown], len(self.energies_eV), axis=0)
        return {
            **columns("source_{}_A", places),
            "energy_eV": np.tile(self.energies_eV, len(self.shown)),
            LUMINESCENCE: self.at(self.shown).ravel(),
        }

    def write(self, path: Path) -> None:
        arrays = {"positions_A": self.places, "energy_eV": self.energies_eV}
        with writing_hdf5(path, "luminescence") as file:
            write_arrays(file, arrays | {LUMINESCENCE: self.everywhere()})
