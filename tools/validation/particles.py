"""Icosahedra of silver, atom by atom: against GPAW, against jellium, and their own defaults."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parallel_tdks import Result

from .common import Input, Row, example, in_columns, near, run, within

_WIGNER_SEITZ_A, _SURFACE_A = 1.6, 0.538  # of bulk silver, and the chapter's width of the surface
_ROOT = Path(__file__).parents[2]


def _absorption(name: str, functional: str, top: float = 4.5, **changes: Input) -> Result:
    settings = example(
        "silver-55-force", system={"functional": functional} | changes.pop("system", {})
    )
    spectrum = {"energies": {"start": 2, "stop": top, "step": 0.01}, "axes": "x"}
    tables = {"system": settings["system"], "spectrum": spectrum | changes.pop("spectrum", {})}
    return run(name, {"task": "absorption", **tables, **changes})


def particle_defaults() -> Iterator[Row]:
    """A particle's defaults leave out the spin and the corners of the box."""
    usual = _absorption("silver-55", "pbe")
    others = {
        "with spin": _absorption("silver-55-spin", "pbe", system={"spin": "auto"}),
        "in the whole box": _absorption("silver-55-box", "pbe", grid={"domain": "box"}),
    }
    for name, other in others.items():
        yield near(
            f"Ag₅₅, highest peak (eV), against that {name}",
            usual.peaks_eV[0],
            round(other.peaks_eV[0], 3),
            0.02,
        )
        yield within(
            "its polarizability (Å³)", usual.polarizability_A3[0], other.polarizability_A3[0], 0.01
        )


def particle_plasmon() -> Iterator[Row]:
    """benchmarks/gpaw_silver.py has made the reference, with the same lines of 0.2 eV."""
    gpaw = json.loads((_ROOT / "tools/references/spectrum-Ag55-gllb-sc.json").read_text())
    energies, strengths = np.array([gpaw["energies_eV"], gpaw["strengths"]])
    ours = _absorption("silver-55-gllb", "gllb-sc", spectrum={"broadening": 0.2})
    table, is_shown = ours.tables["absorption"], (energies >= 2) & (energies <= 4.5)
    peak = table["energy_eV"][table["strength_per_eV"].argmax()]
    theirs = energies[is_shown][strengths[is_shown].argmax()]
    yield near("Ag₅₅ with GLLB-SC: plasmon (eV)", peak, theirs, 0.15, "(GPAW)")
    area = np.trapezoid(strengths[is_shown], energies[is_shown])
    yield within(
        "its strength from 2 to 4.5 eV", ours.oscillator_sum_in_range, area, 0.15, "(GPAW)"
    )


def _beside_a_dipole(atoms: int) -> dict[str, Result]:
    settings = example(f"silver-{atoms}-force")
    radius = round(_WIGNER_SEITZ_A * atoms ** (1 / 3), 2)
    jellium = {"jellium": {"electrons": atoms, "radius": radius, "surface_width": _SURFACE_A}}
    return {
        f"Ag{atoms}": run(f"silver-{atoms}-force", settings),
        "jellium": run(f"jellium-{atoms}-force", settings | {"system": jellium | {"spin": "none"}}),
    }


def particle_forces() -> Iterator[Row]:
    """Rows have the force at 1 eV, its maximum, where that lies, and where the absorption peaks."""
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, atoms in zip(figure.subplots(1, 2), (55, 147), strict=True):
        for name, result in _beside_a_dipole(atoms).items():
            table = result.tables["force_spectrum"]
            energies, force = table["energy_eV"], table["force_y_aN"]
            axes.plot(energies, force, "--" if name == "jellium" else "-", label=name)
            absorbing = energies[table["absorbed_power_eV_per_fs"].argmax()]
            label = f"Jellium of {atoms} electrons" if name == "jellium" else name
            yield in_columns(label, [force[0], force.max(), energies[force.argmax()], absorbing])
        axes.axhline(0, color="0.7", linewidth=0.6)
        axes.set(xlabel="Photon energy (eV)", ylabel="Force towards the dipole (aN)")
        axes.legend(frameon=False)
    figure.savefig(_ROOT / "docs/figures/silver-particles.png", dpi=110)
