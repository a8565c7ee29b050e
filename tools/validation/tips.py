"""Tips and fields from files, against radial.py and against Meep."""

import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

import parallel_tdks as tdks
from parallel_tdks.parallel.world import world
from parallel_tdks.units import ANGSTROM, ATTONEWTON, EV, W_PER_CM2

from . import radial
from .common import RUNS, Row, within

JELLIUM = tdks.Jellium(8, 3.4)
LIGHT = {"kind": "uniform", "polarization": [0, 0, 1], "intensity": 1e7}


def radial_force(sphere: radial.Sphere, energy: float, feedback: bool) -> float:
    """In aN. The jellium's multipoles go to 9, and the Drude sphere's to 60."""
    own = [sphere.polarizabilities(n, np.array([energy + 0.2j]) * EV)[0] for n in range(1, 10)]
    epsilon, n = 1 - 36 / (energy * (energy + 0.2j)), np.arange(1, 61)
    other = (10 * ANGSTROM) ** (2 * n + 1) * n * (epsilon - 1) / (n * epsilon + n + 1)
    field = np.sqrt(LIGHT["intensity"] * W_PER_CM2)
    force = radial.force_beside_a_sphere(np.array(own), other, 20 * ANGSTROM, field, feedback)
    return force / ATTONEWTON


def two_spheres() -> Iterator[Row]:
    sphere = radial.Sphere([1, 1], 3.4, 0.2, wall=10)
    tip = {"position": [0, 0, 20], "radius": 10, "permittivity": {"plasma": 6, "damping": 0.2}}
    for feedback in (True, False):
        result = tdks.force_spectrum(
            JELLIUM,
            grid={"box": 20, "spacing": 0.25, "domain": "sphere"},
            sources=[LIGHT],
            tip=tip | {"feedback": feedback},
            spectrum={"energies": [1.0, 2.5, 3.3], "damping": 0.2},
            out=RUNS / "two-spheres",
            resume=True,
        )
        for energy, force in zip(result.energies_eV, result.mean_force_aN, strict=True):
            reference = radial_force(sphere, energy, feedback)
            name = f"force at {energy:g} eV, with{'' if feedback else 'out'} feedback (aN)"
            yield within(name, force[2], reference, 0.05, "(radial.py)")


def meep() -> Iterator[Row]:
    """Meep's field beside a dielectric sphere, against the same sphere as a tip."""
    folder, python = RUNS / "meep", os.environ.get("TDKS_MEEP_PYTHON", "/usr/bin/python3")

    def incident_field() -> float:
        if not (folder / "sphere.h5").exists():
            folder.mkdir(parents=True, exist_ok=True)
            plain = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI"))}
            script = Path(__file__).with_name("meep_sphere.py")
            subprocess.run(
                [python, script, folder], check=True, env=plain, stdout=subprocess.DEVNULL
            )
        with h5py.File(folder / "empty.h5") as file:
            return float(np.hypot(file["ez_0.r"][()], file["ez_0.i"][()]).mean())

    unit = np.sqrt(2e11 * 376.730313) / world().on_root(incident_field)
    read = {"kind": "file", "file": str(folder / "sphere.h5"), "spacing": 10 / 3}
    tip = {"position": [0, 0, 35], "radius": 20, "permittivity": 4, "feedback": False}
    spectrum = {"method": "response", "energies": [1.0, 2.5], "damping": 0.2}
    ours, closed_form = (
        tdks.force_spectrum(JELLIUM, grid={"spacing": 0.6}, spectrum=spectrum, **light)
        for light in (
            {"sources": [read | {"field_unit": f"{unit} V/m"}]},
            {"sources": [LIGHT], "tip": tip},
        )
    )
    for energy, force, reference in zip(
        ours.energies_eV, ours.mean_force_aN, closed_form.mean_force_aN, strict=True
    ):
        yield within(
            f"force in Meep's field at {energy:g} eV (aN)",
            force[2],
            reference[2],
            0.05,
            "(as a tip)",
        )
