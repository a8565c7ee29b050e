"""The task `nuclear-correlation`: ring energies of N = Z nuclei, and their curvature term."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from ...errors import InputError
from ...run.plan import Context, Outcome, Plan
from ...run.remarks import Remarks
from ...run.results import Result
from ...run.session import Session
from ...run.validation import Count, Number, Some, Table, quantity
from ...timing import stopwatch
from .levels import MAGIC, Well
from .mass_formula import fit_mass_formula
from .ring_sum import Nucleus, multipole_weights, ring_energy

MeV = Annotated[float, quantity("nuclear energy")]
Fermi = Annotated[float, quantity("nuclear length")]
_LEAST_GAP_MEV = 0.5  # between shells; and at least half the pairing gap
_LARGEST_FM = 13.0  # radius plus four surface widths, well inside the box


class NucleiTable(Table):
    protons: Some[Count]
    cutoff_width: Annotated[Number, Field(ge=0.01)] = 1.0
    depth: Annotated[MeV, Field(gt=0, le=500)] = 51.0
    radius: Annotated[Fermi, Field(ge=0.5)] = 1.27
    diffuseness: Annotated[Fermi, Field(ge=0.1)] = 0.67
    spin_orbit: Annotated[Number, Field(ge=0, le=1)] = 0.44
    pairing: Annotated[MeV, Field(ge=1e-6, le=100)] = 12.0
    eta: Annotated[MeV, Field(ge=0.05, le=20)] | None = None

    @field_validator("protons")
    @classmethod
    def _even(cls, protons: list[int]) -> list[int]:
        for count in protons:
            if count % 2 or count > MAGIC[-1]:
                raise ValueError(
                    f"{count} is odd or too large; give even numbers up to {MAGIC[-1]}"
                )
        if len(set(protons)) < len(protons):
            raise ValueError("one is given twice; remove it")
        return protons


class Settings(Table):
    task: str
    nuclei: NucleiTable


def _nucleus(well: Well, pairing: float, protons: int, orders: int | None = None) -> Nucleus:
    return Nucleus(well, protons, pairing / np.sqrt(2 * protons), orders)


def plan(settings: Settings, context: Context) -> Plan:
    remarks, table = Remarks(values=settings.model_dump()), settings.nuclei
    well = Well(table.depth, table.radius, table.diffuseness, table.spin_orbit)
    nucleus = partial(_nucleus, well, table.pairing)
    for protons in table.protons:
        if table.radius * np.cbrt(2 * protons) + 4 * table.diffuseness > _LARGEST_FM:
            raise InputError(
                f"nuclei.radius: Z = {protons} does not fit the 20 fm box; lower it, or "
                "nuclei.diffuseness"
            )
        if (level := (filling := nucleus(protons, orders=1).filling).highest_level) >= 0:
            raise InputError(
                f"nuclei.depth: Z = {protons} is unbound, with its last level at +{level:.2f} "
                "MeV; deepen the well"
            )
        if filling.shell_gap < max(_LEAST_GAP_MEV, table.pairing / np.sqrt(8 * protons)):
            remarks += Remarks.warning(
                f"Z = {protons}: its shell ends in a gap of only {filling.shell_gap:.2f} MeV. "
                "Levels beyond a magic number neither fill nor pair in this model, so its energy "
                "cannot be trusted; choose nuclei.spin_orbit nearer to its default"
            )
    if len(table.protons) < 4:
        remarks += Remarks.warning("there is no mass-formula fit with fewer than four nuclei")
    identity = {f"nuclei.{key}": value for key, value in table if key != "protons"}
    remarks += Remarks.row("nuclei", f"N = Z = {', '.join(map(str, table.protons))}")
    remarks += Remarks.row(
        "well", f"{table.depth:g} MeV, {table.radius:g} ∛A fm, diffuseness {table.diffuseness:g} fm"
    )
    remarks += Remarks.row(
        "frequencies", f"real, η = {table.eta:g} MeV" if table.eta else "imaginary"
    )
    execute = partial(_execute, nucleus, table.protons, table.eta, table.cutoff_width)
    return Plan(execute, identity=identity, remarks=remarks)


def _execute(
    nucleus: Callable[[int], Nucleus],
    counts: list[int],
    eta: float | None,
    cutoff_width: float,
    session: Session,
) -> Outcome:
    ranks, result = session.ranks, Result()

    def multipoles(protons: int) -> list[float]:
        session.alone().check_stop()
        loops = nucleus(protons).loops()
        spurious = float(loops[1](np.zeros(1))[0])  # moving the whole nucleus must cost nothing
        energies = [ring_energy(loop, spurious, eta) for loop in loops]
        return list(multipole_weights(2 * protons, len(loops), cutoff_width) * energies)

    with stopwatch("ring sums"):
        mine = ranks.together(lambda: {z: multipoles(z) for z in counts[ranks.rank :: ranks.size]})
    found = {z: energies for part in ranks.all_gather(mine) for z, energies in part.items()}
    protons = np.array(counts)
    energies = np.array([sum(found[z]) for z in counts]) / np.cbrt(2 * protons)
    result.tables["nuclei"] = {"protons": protons, "energy_per_cbrt_A_MeV": energies}
    rows = [(z, order, energy) for z in counts for order, energy in enumerate(found[z])]
    result.tables["multipoles"] = dict(
        zip(("protons", "multipole", "energy_MeV"), np.array(rows).T, strict=True)
    )
    result.summary |= {
        "protons": counts,
        "energy_per_cbrt_A_MeV": energies.tolist(),
        "curvature_MeV": None,
    }
    if len(protons) >= 4:
        fit = fit_mass_formula(2 * protons, energies)
        for name, value, error in zip(
            ("curvature", "surface", "volume"), fit.coefficients, fit.errors, strict=True
        ):
            result.summary |= {f"{name}_MeV": float(value), f"{name}_error_MeV": float(error)}
        result.summary["variance_MeV2"] = fit.variance
    return result, None
