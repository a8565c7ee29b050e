"""A force spectrum by linear response, against a kick of 20 fs on the same grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from validation.common import Input, dipole, example
from validation.molecules import BENZENE

import parallel_tdks as tdks

from .common import RUNS, print_table, timed


def cases() -> dict[str, Input]:
    RUNS.mkdir(parents=True, exist_ok=True)
    BENZENE.write(structure := RUNS / "benzene.xyz")
    benzene = {
        "task": "force-spectrum",
        "system": {"structure": str(structure)},
        "pulse": {"duration": 20},
        "source": [dipole([0, 0, 5], [0.01, 0, 0], width=0.2)],
        "spectrum": {"method": "response", "energies": {"start": 1, "stop": 6.6, "step": 0.1}},
    }
    return {
        "benzene": benzene,
        "C60": example("c60-spectrum"),
        "silver": example("silver-spectrum"),
    }


def response() -> None:
    def rows() -> Iterator[list[object]]:
        for name, settings in cases().items():
            saved = RUNS / f"{name}-ground"
            if not (saved / "ground_state.h5").exists():
                timed(settings | {"task": "ground-state"}, 2, saved.name)
            settings["ground_state"] = {"file": str(saved)}
            ours = timed(settings, 2)
            short = {"spectrum": {"method": "kick", "energies": 1}, "pulse": {"duration": 0.06}}
            short["pulse"]["duration"] *= 10 if name == "silver" else 1
            kick = timed(settings | short, 2)
            whole = kick.step * 20 / kick.settings["propagation"]["time_step"]
            seconds, memory = ours.summary["seconds_response"], ours.summary["peak_memory_GB"]
            iterations = ours.summary["response_iterations"]
            yield [
                name,
                iterations,
                seconds,
                round(whole),
                whole / seconds,
                memory / kick.summary["peak_memory_GB"],
            ]

    print_table(
        "On 2 ranks, after the ground state. The kick is a measured step times its steps",
        ["System", "Iterations", "Response (s)", "Kick (s)", "Gain", "Memory over the kick's"],
        rows(),
    )


def response_growth() -> None:
    def jellium(electrons: int, radius: float, edge: int) -> list[float]:
        settings = example("silver-spectrum", grid={"box": edge, "spacing": 1.0})
        settings["system"]["jellium"] = {
            "electrons": electrons,
            "radius": radius,
            "surface_width": 0.5,
        }
        settings["source"][0]["position"] = [3, 25, 5]  # on no mirror plane
        settings["spectrum"] |= {"energies": [0.5], "tolerance": 0.02}
        settings["ground_state"] = {"tolerance": 0.01, "temperature": 1000}
        timing = timed(settings, 2)
        each = timing.summary["seconds_response"] / timing.summary["response_iterations"]
        return [edge**3, timing.orbitals, 1e3 * each, timing.summary["peak_memory_GB"]]

    rows = [jellium(8, 4, 32), jellium(8, 4, 69), jellium(92, 9, 32)]
    print_table(
        "Growth of linear response, on 2 ranks",
        ["Points", "Orbitals", "Iteration (ms)", "Memory (GB)", "Time ×", "Memory ×"],
        [[*row, row[2] / rows[0][2], row[3] / rows[0][3]] for row in rows],
    )


def force_map() -> None:
    """The example's image, against single positions at a fifth of its tolerance and at its own."""
    settings = example("benzene-map")
    image = timed(settings, 2, "benzene-map").summary
    settings["ground_state"] = {"file": str(RUNS / "benzene-map")}  # and so the same grid
    table = tdks.load_results(RUNS / "benzene-map").tables["force_map"]
    places, forces = (
        np.column_stack([table[pattern.format(axis)] for axis in "xyz"])
        for pattern in ("source_{}_A", "force_{}_aN")
    )

    def single(position: list[float], tolerance: float) -> dict[str, Any]:
        spectrum = settings["spectrum"] | {"method": "response", "tolerance": tolerance}
        own = {"task": "force-spectrum", "scan": {"positions": [position]}, "spectrum": spectrum}
        return timed(settings | own, 2).summary

    errors = []
    for position in ([0, 0, 5], [1.5, 0, 5], [0, 3.25, 5]):
        ours = forces[(places == position).all(axis=1)]
        difference = np.abs(ours - single(position, 0.002)["mean_force_aN"]).max(axis=1)
        errors += [*difference / image["largest_force_aN"]]
    one = single([1.5, 0.75, 5], settings["spectrum"]["tolerance"])
    keys = "response_solves", "response_iterations", "seconds_response", "peak_memory_GB"
    print_table(
        f"On 2 ranks. It errs by {max(errors):.1e}, and estimates {image['response_error']:.1e}",
        ["", "Solves", "Iterations", "Seconds", "Memory (GB)"],
        [[name, *map(own.get, keys)] for name, own in (("65 × 65", image), ("One position", one))],
    )
