"""A force spectrum beside a tip or a substrate."""

import numpy as np

from ...aliases import Array
from ...drivers.biased_scan import ScannedTable
from ...imaging.imager import Imager
from ...imaging.scanning import Scanning
from ...imaging.values import as_numbers
from ...kohn_sham.states import Levels
from ...reports.junction import tip_force_columns
from ...run.results import Result
from ...units import EV
from .points import Spectrum, over_many_cycles


def _summarise_biased(result: Result, _: int) -> None:
    table = result.tables["force_spectrum"]
    result.summary |= {name: table[name].tolist() for name in table if name in result.summary}
    result.summary |= {
        "energies_eV": table["energy_eV"].tolist(),
        "strengths": table["strength"].tolist(),
        "nonlinearity": float(table["nonlinearity"].max()) if "nonlinearity" in table else None,
    }
    for key, pattern in (("mean_force_aN", "force_{}_aN"), ("positions_A", "source_{}_A")):
        result.summary[key] = np.transpose([table[pattern.format(a)] for a in "xyz"]).tolist()


SCANNED = ScannedTable(
    "force_spectrum", ("energy_eV", "strength"), _summarise_biased, is_by_position=True
)


def report(
    spectrum: Spectrum,
    scanning: Scanning,
    result: Result,
    levels: Levels,
    imager: Imager,
    values: Array,
) -> None:
    frequencies, numbers = spectrum.frequencies(), {at: n for n, at in enumerate(spectrum.sources)}
    strongest = np.abs(values["means"]["coupling"][:, 0]).argmax(axis=1)
    depths = [
        imager.deepest_potential(position, frequency)
        for position, frequency in zip(
            scanning.places.positions, frequencies[strongest], strict=True
        )
    ]
    found, rows = {}, []
    for point in spectrum.points:
        n, row = numbers[point.position], np.searchsorted(frequencies, point.energy * EV)
        found[point] = over_many_cycles(point, as_numbers(values["means"])[n, 0, row], depths[n])
        rows.append(values[n, 0, row])
    spectrum.tabulate_with_power(found, levels, result)
    squares = np.array([point.strength**2 for point in spectrum.points])
    for name, column in tip_force_columns(scanning.tip_forces, np.array(rows)).items():
        result.tables["force_spectrum"][name] = squares * column
