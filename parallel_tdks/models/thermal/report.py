"""A thermal run's samples as tables."""

from functools import partial

import numpy as np
from scipy import constants

from ...aliases import Array
from ...run.results import Result, Table
from ...units import ANGSTROM, EV, KELVIN
from .averages import averages, jackknife
from .density_of_states import LEAST_OVERLAP, Histograms
from .sampling import BLOCKS, DISTANCE_BINS, Samples

# Each average's column, and that column's unit.
_COLUMNS = {
    "potential": ("potential_energy{}_eV", EV),
    "potential_heat_capacity": ("heat_capacity{}", 1.0),
    "kinetic": ("kinetic_energy{}_eV", EV),
    "kinetic_heat_capacity": ("kinetic_heat_capacity{}", 1.0),
    "rotational": ("rotational_energy{}_eV", EV),
    "vibrational": ("vibrational_energy{}_eV", EV),
    "lindemann": ("lindemann_index{}", 1.0),
    **{f"inertia_{k}": (f"inertia_{k}{{}}_A2", ANGSTROM**2) for k in (1, 2, 3)},
    "radius": ("rms_radius{}_A", ANGSTROM),
    "beta": ("beta{}", 1.0),
    "gamma": ("gamma{}_deg", np.pi / 180),
}
_KJ_PER_MOL = EV / (constants.e * constants.N_A / 1e3)


def report_thermal(
    liquid_temperature: float,
    number: int,
    minimum: float,
    positions: Array,
    reach: float,
    samples: dict[float, Samples],
    result: Result,
) -> None:
    result.summary |= {"minimum_energy_eV": minimum / EV, "temperatures_K": list(samples)}
    result.geometry = {
        "atomic_numbers": np.full(len(positions), number),
        "positions_A": positions / ANGSTROM,
    }
    result.fields["trajectory_minimum_A"] = positions[None] / ANGSTROM
    if not samples:
        return
    rows = [averages(sample, temperature * KELVIN) for temperature, sample in samples.items()]
    columns: Table = {"temperature_K": np.array(list(samples))}
    for name, (pattern, unit) in _COLUMNS.items():
        columns[pattern.format("")], columns[pattern.format("_error")] = (
            np.array([row[name] for row in rows]).T / unit
        )
    columns["drift_eV"] = np.array([sample.drift[1] for sample in samples.values()]) / EV
    result.tables["thermal"] = columns
    result.summary |= {key: columns[key].tolist() for key in ("lindemann_index", "heat_capacity")}
    if min(sample.histogram[:, 1].min() for sample in samples.values()) < -1:
        result.warn("the dynamics went below the minimum that the search found; raise cluster.hops")

    edges = np.linspace(0, reach, DISTANCE_BINS + 1) / ANGSTROM
    distributions = result.tables["distributions"] = {"distance_A": (edges[1:] + edges[:-1]) / 2}
    for temperature, sample in samples.items():
        distributions[f"pairs_{temperature:.12g}K_per_A"] = (
            sample.pair_counts / sample.counts.sum() / np.diff(edges)
        )
        shells = 4 * np.pi / 3 * np.diff(edges**3)
        distributions[f"atoms_{temperature:.12g}K_per_A3"] = (
            sample.radial_counts / sample.counts.sum() / shells
        )
        result.fields[f"trajectory_{temperature:.12g}K_A"] = sample.trajectory / ANGSTROM
    _report_density_of_states(liquid_temperature, len(positions), samples, result)


def _report_density_of_states(
    liquid_temperature: float, atoms: int, samples: dict[float, Samples], result: Result
) -> None:
    kelvins, runs = np.array(list(samples)), list(samples.values())
    gaps = np.flatnonzero(Histograms(kelvins * KELVIN, runs).overlaps() < LEAST_OVERLAP)
    if len(gaps):
        where = ", ".join(f"{kelvins[gap]:g} and {kelvins[gap + 1]:g} K" for gap in gaps)
        result.warn(
            f"the histograms of {where} do not overlap, so no curve joins them; add "
            "temperatures between"
        )
    curves, states = [], []
    for segment, members in enumerate(np.split(np.arange(len(kelvins)), gaps + 1), 1):
        histograms = Histograms(kelvins[members] * KELVIN, [runs[m] for m in members])
        temperatures = kelvins[members]
        liquid = (
            [liquid_temperature]
            if temperatures[0] <= liquid_temperature <= temperatures[-1]
            else []
        )
        mesh = np.unique(
            np.round(
                [
                    *np.linspace(temperatures[0], temperatures[-1], 5 * len(temperatures)),
                    *temperatures,
                    *liquid,
                ],
                9,
            )
        )
        (energy, capacity), (energy_error, capacity_error) = jackknife(
            partial(histograms.thermodynamics, temperatures=mesh * KELVIN)
        )
        curves.append(
            [
                np.full(len(mesh), segment),
                mesh,
                energy / EV,
                energy_error / EV,
                capacity,
                capacity_error,
            ]
        )
        energies, logs = histograms.density_of_states(np.ones(BLOCKS, bool))
        states.append([np.full(len(logs), segment), energies / EV, logs / np.log(10)])
        if liquid:
            at = int(np.argmin(np.abs(mesh - liquid[0])))
            excess = energy[at] - (3 * atoms - 6) / 2 * mesh[at] * KELVIN
            result.summary["latent_heat_kJ_per_mol"] = float(excess / atoms / _KJ_PER_MOL)
            result.summary["latent_heat_error_kJ_per_mol"] = float(
                energy_error[at] / atoms / _KJ_PER_MOL
            )
    names = (
        "segment",
        "temperature_K",
        "potential_energy_eV",
        "potential_energy_error_eV",
        "heat_capacity",
        "heat_capacity_error",
    )
    result.tables["reweighted"] = dict(zip(names, np.hstack(curves), strict=True))
    result.tables["density_of_states"] = dict(
        zip(("segment", "energy_eV", "log10_density"), np.hstack(states), strict=True)
    )
