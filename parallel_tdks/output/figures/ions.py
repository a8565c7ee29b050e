"""A relaxation's course, the motion of ions, and vibrational spectra."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ...run.figures import Drawing, legend_beside
from ...run.named_arrays import unit_of
from ...run.results import Result
from .captions import system_name

_HALF_WIDTH, _LABELLED = 10.0, 8  # per cm; lines


def _relaxation(figure: Figure, result: Result) -> None:
    table, (energy, force) = result.tables["relaxation"], figure.subplots(2, sharex=True)
    energy.plot(table["step"], table["free_energy_eV"] - table["free_energy_eV"].min(), "o-")
    energy.set(ylabel="E − least E (eV)", title=f"Relaxation of {system_name(result)}")
    force.semilogy(table["step"], table["largest_force_eV_per_A"].clip(1e-6), "o-")
    force.axhline(result.input["relax"]["max_force"], color="k", linestyle="--", linewidth=1)
    force.annotate(
        " max_force", (1, result.input["relax"]["max_force"]), xycoords=("axes fraction", "data")
    )
    force.set(xlabel="step", ylabel="largest force (eV/Å)")
    force.xaxis.get_major_locator().set_params(integer=True)


def _motion(figure: Figure, result: Result) -> None:
    """It shows the atoms that move furthest, each along the direction in which it moves most."""
    from ase.data import chemical_symbols

    moves, axes = result.geometry["path_A"] - result.geometry["path_A"][0], figure.subplots()
    sizes = np.abs(moves).max(axis=0)
    for atom in sorted(np.argsort(-sizes.max(axis=1).round(7), kind="stable")[:_LABELLED]):
        axis, symbol = (
            sizes[atom].argmax(),
            chemical_symbols[result.geometry["atomic_numbers"][atom]],
        )
        label = f"{symbol}{atom} along {'xyz'[axis]}"
        axes.plot(result.tables["energy"]["time_fs"], moves[:, atom, axis], label=label)
    axes.set(xlabel="time (fs)", ylabel="displacement (Å)", title=f"Ions of {system_name(result)}")
    legend_beside(axes)


def _spectrum(column: str, title: str, label: str, figure: Figure, result: Result) -> None:
    table, axes = result.tables["vibrations"], figure.subplots()
    lines, sizes = table["frequency_per_cm"], table[column]
    mesh = np.arange(min(lines[0] - 100, 0), 1.1 * abs(lines[-1]) + 100)
    curve = sizes @ (1 / (1 + ((mesh - lines[:, None]) / _HALF_WIDTH) ** 2))
    axes.fill_between(mesh, curve, alpha=0.3)
    axes.plot(mesh, curve, linewidth=1)
    axes.plot(lines, 0 * lines, "k|", clip_on=False)
    named: list[float] = []
    for line in lines[np.argsort(-sizes)][: np.count_nonzero(sizes > 0.01 * sizes.max())]:
        if len(named) < _LABELLED and all(
            abs(line - entry) > 0.05 * np.ptp(mesh) for entry in named
        ):
            top = curve[np.abs(mesh - line) < _HALF_WIDTH].max()
            axes.annotate(
                f"{line:.0f}", (line, top), (0, 3), textcoords="offset points", ha="center"
            )
            named.append(line)
    axes.set(xlabel="wave number (1/cm)", ylabel=f"{label} ({unit_of(column)})", title=title)
    axes.set(xlim=mesh[[0, -1]], ylim=(0, max(1.1 * curve.max(), 0.1)))


def drawings(result: Result) -> dict[str, Drawing]:
    found: dict[str, Drawing] = {"relaxation": _relaxation} if "relaxation" in result.tables else {}
    if "path_velocities_A_per_fs" in result.geometry:
        found["ions"] = _motion
    if table := result.tables.get("vibrations"):
        name = system_name(result)
        found["infrared"] = partial(
            _spectrum, "infrared_km_per_mol", f"Infrared spectrum of {name}", "intensity"
        )
        if "raman_A4_per_u" in table:
            energy = result.input["vibrations"]["photon_energy"]
            title = f"Raman spectrum of {name}, " + (f"at {energy:.3g} eV" if energy else "static")
            found["raman"] = partial(_spectrum, "raman_A4_per_u", title, "activity")
    return found
