"""Sodium clusters, against independent runs of the same model and the statements of Ju (1993)."""

from collections.abc import Iterator

import numpy as np

from .common import Row, below, example, near, run

MINIMA = {8: -7.3621, 14: -13.7115, 20: -20.1092, 30: -30.9419, 40: -41.9496}
BOLTZMANN = 8.617333e-5


def sodium_ensemble() -> Iterator[Row]:
    table = run("na20", example("sodium-melting", thermal={"temperatures": [25, 200]})).tables[
        "thermal"
    ]
    yield below("Na₂₀, 1 ns: Lindemann index at 25 K", table["lindemann_index"][0], 0.03)
    yield near("Lindemann index at 200 K", table["lindemann_index"][1], 0.31, 0.03)
    kinetic = table["kinetic_energy_eV"] / (30 * BOLTZMANN * table["temperature_K"])
    yield below("mean kinetic energy, relative error", np.abs(kinetic - 1).max(), 0.01)
    yield below(
        "its variance, relative error", np.abs(table["kinetic_heat_capacity"] / 30 - 1).max(), 0.1
    )
    yield below("drift of the conserved quantity (eV)", table["drift_eV"].max(), 3e-4)
    yield near("heat capacity over the harmonic one, 25 K", table["heat_capacity"][0] / 27, 1, 0.1)
    yield near("the same at 200 K", table["heat_capacity"][1] / 27, 1.8, 0.1)


def sodium_melting() -> Iterator[Row]:
    for atoms, minimum in MINIMA.items():
        settings = example(
            "sodium-melting", cluster={"atoms": atoms}, thermal={"duration": "0.2 ns"}
        )
        result = run(f"na{atoms}-melting", settings)
        table, name = result.tables["thermal"], f"Na{atoms}"
        yield near(
            f"{name}: lowest minimum (eV)", round(result.minimum_energy_eV, 5), minimum, 1e-4
        )
        kelvins, capacity = table["temperature_K"], table["heat_capacity"]
        melting, boiling = (
            kelvins[part][capacity[part].argmax()] for part in (kelvins < 450, kelvins > 450)
        )
        ours = (
            f"{kelvins[np.argmax(table['lindemann_index'] > 0.1)]:g}; {melting:g}, "
            f"{boiling:g}; {result.latent_heat_kJ_per_mol:.1f}"
        )
        quantity = (
            f"{name}: Lindemann index passes 0.1 (K); heat capacity's peaks (K); latent heat "
            "(kJ/mol)"
        )
        yield Row(quantity, "200; 200-300, 850-1000; 2.4-3.5 (thesis)", ours, None)


def sodium_plasmon() -> Iterator[Row]:
    result = run("sodium-hot-absorption", example("sodium-hot-absorption"))
    (cold, hot), error = result.plasmon_eV, result.plasmon_error_eV[1]
    yield Row(
        "Na₈: centre of the strength from 1 to 4 eV, at 0 and 500 K (eV)",
        "a red shift (thesis)",
        f"{cold:.2f}, {hot:.2f} ± {error:.2f}",
        None,
    )
    yield Row(
        "its standard deviation, with 0.16 eV of broadening (eV)",
        "wider when hot (thesis)",
        "{:.2f}, {:.2f}".format(*result.plasmon_width_eV),
        None,
    )
