"""Zinc phthalocyanine on salt: what hangs on the junction, and how far point charges serve."""

from collections.abc import Iterator

import numpy as np

import parallel_tdks as tdks

from .common import RUNS, Input, Row, below, beside, example, in_columns, run
from .figures import save_figure

_NAME = "zinc-phthalocyanine-luminescence"
_ALONG_A_LOBE = {"x": {"start": 0, "stop": 40, "step": 0.25}, "y": 0}
_TWO_LAYERS = {"height": -8.6, "film": {"thickness": 5.6, "permittivity": "NaCl"}}
_LOSSY = {"permittivity": "Ag-Rakic"}
_JUNCTIONS: dict[str, Input] = {
    "the example": {},
    "a gap of 3 Å": {"scan": {"gap": 3}},
    "a gap of 6 Å": {"scan": {"gap": 6}},
    "a protrusion of radius 1.5 Å and height 2.5 Å": {
        "tip": {"protrusion": {"radius": 1.5, "height": 2.5}}
    },
    "one of radius 5 Å and height 7 Å": {"tip": {"protrusion": {"radius": 5, "height": 7}}},
    "a tip of radius 20 Å": {"tip": {"radius": 20}},
    "a shaft of 15° and 300 Å": {"tip": {"cone": {"angle": 15, "length": 300}}},
    "two layers of salt": {"substrate": _TWO_LAYERS},
    "Rakić's silver": {"tip": _LOSSY, "substrate": _LOSSY},
}


def _columns(result: tdks.Result) -> dict[str, np.ndarray]:
    """Each is [state, position]."""
    states = len(result.energies_eV)
    return {
        name: values.reshape(states, -1) for name, values in result.tables["photon_map"].items()
    }


def _along_a_lobe(**changes: Input) -> tdks.Result:
    changes["scan"] = _ALONG_A_LOBE | changes.get("scan", {})
    return run(_NAME, example(_NAME, **changes))


def _without_a_tip(**changes: Input) -> dict[str, np.ndarray]:
    settings = example(_NAME, **changes) | {"bias": {}, "scan": {"z": 1000}}
    del settings["tip"]
    return {name: values.mean() for name, values in _columns(run(_NAME, settings)).items()}


def _four_maps(figure, result: tdks.Result) -> None:
    from parallel_tdks.output.figures.outline import draw_system
    from parallel_tdks.output.images import by_brightness

    table = _columns(result)
    couplings, x = table["coupling_meV"], np.unique(table["source_x_A"])
    panels = {"photons: coupling² (meV²)": (np.square(couplings).sum(axis=0), "inferno")}
    for title, name in (("Lamb shift", "shift"), ("line width", "width"), ("Stark shift", "stark")):
        colours = "viridis" if name == "width" else "viridis_r"
        panels[f"{title} (meV)"] = by_brightness(table[f"{name}_meV"], couplings), colours
    figure.set_size_inches(10.5, 3.6)
    for axes, label in zip(figure.subplots(1, 4, sharey=True), panels, strict=True):
        values, colours = panels[label]
        mesh = axes.pcolormesh(x, x, values.reshape(len(x), -1), cmap=colours, shading="gouraud")
        draw_system(axes, result.geometry, [0, 1], "w", with_atoms=False)
        axes.set(aspect="equal", xlim=x[[0, -1]], ylim=x[[0, -1]], xlabel="x (Å)")
        figure.colorbar(mesh, ax=axes, label=label, location="bottom", shrink=0.9)
    figure.axes[0].set_ylabel("y (Å)")


def junction_choices() -> Iterator[Row]:
    save_figure("phthalocyanine-maps", _four_maps, run(_NAME, example(_NAME)))
    for name, changes in _JUNCTIONS.items():
        alone = _without_a_tip(**{k: v for k, v in changes.items() if k == "substrate"})
        if name == "the example" or "substrate" in changes:
            lifetime = 1e3 / (alone["radiative_rate_per_ns"] + alone["metal_rate_per_ns"])
            values = lifetime, alone["shift_meV"], np.nan, np.nan, np.nan, np.nan
            yield in_columns(f"{name}, without a tip", values)
        table = _columns(_along_a_lobe(**changes))
        signal, x = np.square(table["coupling_meV"]).sum(axis=0), table["source_x_A"][0]
        # The first maximum, or else the highest; a wide tip has its own far from the molecule.
        peak = int(np.argmax(np.diff(signal, append=0) < 0))
        state = table["coupling_meV"][:, peak].argmax()
        at = {column: values[state, peak] for column, values in table.items()}
        rise = np.interp(np.array([0.1, 0.9]) * signal[peak], signal[: peak + 1], x[: peak + 1])
        values = (
            1e3 / (at["radiative_rate_per_ns"] + at["metal_rate_per_ns"]),
            at["shift_meV"] - alone["shift_meV"],
            at["stark_meV"],
            100 * at["photon_yield"],
            x[peak],
            np.ptp(rise),
        )
        yield in_columns(name, values)


def point_charges() -> Iterator[Row]:
    """One cluster as an array, against the task `excitations` with its whole densities."""
    states = {_NAME: ["ZnPc's Q band"], "naphthalene-junction": ["naphthalene's La", "its dark Lb"]}
    for system, names in states.items():
        errors = []  # [gap, column, state]
        for gap in (2.5, 3, 4, 6):
            scan = {"x": {"start": 0, "stop": 12, "step": 1}, "y": [0, 1.5, 3], "gap": gap}
            settings = example(system, scan=scan) | {"bias": {}}
            whole = _columns(solved := run(system, settings))
            tables = {key: settings[key] for key in ("tip", "substrate", "scan")}
            array = _columns(tdks.exciton_array(array={"monomer": str(RUNS / system)}, **tables))
            pairs = ((array[f"{c}_meV"], whole[f"{c}_meV"]) for c in ("coupling", "shift", "width"))
            errors.append([np.abs(a - b).max(axis=1) / np.abs(b).max(axis=1) for a, b in pairs])
        for state, name in enumerate(names):
            quantity = f"{name}, whose `fit_errors` is {solved.fit_errors[state]:.2f}"
            worst = np.max(errors, axis=1)[:, state]
            yield in_columns(quantity, worst, form=".3f")


def exciton_dimer() -> Iterator[Row]:
    result = run("zinc-phthalocyanine-dimer", example("zinc-phthalocyanine-dimer"))
    table, lines = _columns(result), np.array(result.energies_eV)
    monomer = run(_NAME, example(_NAME))
    yield beside("ZnPc: the Q band (eV)", "", monomer.energies_eV[:1], form=".3f")
    yield beside("its radiative lifetime in vacuum (ns)", "", monomer.radiative_lifetimes_ns[:1])
    yield beside("ZnPc's dimer: excitons about their mean (meV)", "", 1e3 * (lines - lines.mean()))
    far = np.hypot(table["source_x_A"][0], table["source_y_A"][0]).argmax()
    screened = 1e3 * lines + table["shift_meV"][:, far]
    yield beside("on salt, with the tip 30 Å away", "", screened - screened.mean())
    yield beside("their oscillator strengths", "", result.oscillator_strengths, form=".2f")
    images = np.square(table["coupling_meV"])
    error = np.abs(images - images[:, ::-1]).max() / images.max()
    yield below("the change of their images under a half turn", error, 0.01, "(symmetry)")
