"""The spectrum of the light that the states emit, at any position of a photon map."""

from pathlib import Path

import numpy as np

from ..aliases import Array
from ..luminescence.vibronic import Band, mesh_for
from ..run.atomic import writing_hdf5
from ..run.named_arrays import write_arrays
from ..run.results import Result, Table, columns
from ..units import EV, KELVIN, PER_CM

LUMINESCENCE = "luminescence_per_ns_per_eV"
BROADENING_EV = 0.005
MOST_VALUES = 30_000_000  # of a file that holds all positions
_AT_ONCE = 500  # positions


def has_luminescence(result: Result) -> bool:
    return "radiative_rate_per_ns" in result.tables.get("photon_map", {})


class Luminescence:
    """Photons for unit population of each state: its radiative rate, spread over its band."""

    def __init__(self, result: Result) -> None:
        table, settings = result.tables["photon_map"], result.input.get("excitations") or {}
        count = int(table["state"].max())

        def by_state(name: str) -> Array:
            return table.get(name, 0 * table["energy_eV"]).reshape(count, -1)

        self.places = np.column_stack([by_state(f"source_{axis}_A")[0] for axis in "xyz"])
        self.rates = by_state("radiative_rate_per_ns")
        shifts = by_state("shift_meV") + by_state("stark_meV")
        self._self_energies = 1e-3 * EV * (shifts - 0.5j * by_state("width_meV").clip(0))
        frequencies = np.abs(result.summary.get("frequencies_per_cm", [])).clip(1) * PER_CM
        factors = np.reshape(
            result.summary.get("huang_rhys", [])[:count], (count, len(frequencies))
        )
        widths = (
            settings.get("temperature", 0) * KELVIN,
            settings.get("broadening", BROADENING_EV) * EV,
        )
        self._bands = [
            Band(energy * EV, frequencies, row, *widths)
            for energy, row in zip(by_state("energy_eV")[:, 0], factors, strict=True)
        ]
        margin = np.abs(self._self_energies.real) + 12 * np.abs(self._self_energies.imag)
        self._mesh = mesh_for(self._bands, (-1,), margin.max())
        self.energies_eV = self._mesh / EV
        self._enhancement = result.tables.get("enhancement")
        chosen = [
            np.abs(self.places - at).max(axis=1).argmin() for at in settings.get("spectra_at", [])
        ]
        self.shown = np.array(chosen or [self.rates.sum(axis=0).argmax()])

    def _density_of_light(self, energies: Array) -> Array:
        """Sidebands radiate as ω³, times the junction's intensity at their own energy."""
        if not (table := self._enhancement):
            return energies**3
        return energies**3 * np.interp(energies / EV, table["energy_eV"], table["enhancement"]) ** 2

    def at(self, positions: Array) -> Array:
        """Return [position, energy] for these rows of the scan."""
        spectra = np.zeros((len(positions), len(self._mesh)), np.float32)
        for band, rates, self_energies in zip(
            self._bands, self.rates, self._self_energies, strict=True
        ):
            light = self._density_of_light(np.append(self._mesh, band.vertical))
            for first in range(0, len(positions), _AT_ONCE):
                some = positions[first : first + _AT_ONCE]
                shapes = band.shapes(self._mesh, -1, self_energies[some]) * EV
                spectra[first : first + _AT_ONCE] += (
                    rates[some, None] * light[:-1] / light[-1] * shapes
                )
        return spectra

    def everywhere(self) -> Array:
        return self.at(np.arange(len(self.places)))

    @property
    def fits_a_file(self) -> bool:
        return len(self.places) * len(self._mesh) <= MOST_VALUES

    def table(self) -> Table:
        """Return the spectra at the chosen positions, or else at the brightest."""
        return {
            **columns("source_{}_A", np.repeat(self.places[self.shown], len(self._mesh), axis=0)),
            "energy_eV": np.tile(self.energies_eV, len(self.shown)),
            LUMINESCENCE: self.at(self.shown).ravel(),
        }

    def write(self, path: Path) -> None:
        arrays = {"positions_A": self.places, "energy_eV": self.energies_eV}
        with writing_hdf5(path, "luminescence") as file:
            write_arrays(file, arrays | {LUMINESCENCE: self.everywhere()})
