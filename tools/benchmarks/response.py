"""A force spectrum by linear response, against a kick of 20 fs on the same grid."""

from collections.abc import Iterator

from validation.common import Input, dipole, example
from validation.molecules import BENZENE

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
        settings["source"][0]["position"] = [0, 25, 0]
        settings["spectrum"] |= {"energies": [1, 1.5], "tolerance": 0.02}
        settings["ground_state"] = {"tolerance": 0.01, "temperature": 1000}
        timing = timed(settings, 2)
        each = timing.summary["seconds_response"] / timing.summary["response_iterations"]
        return [edge**3, timing.orbitals, 1e3 * each, timing.summary["peak_memory_GB"]]

    rows = [jellium(18, 5.5, 40), jellium(18, 5.5, 86), jellium(186, 12, 40)]
    print_table(
        "Growth of linear response, on 2 ranks",
        ["Points", "Orbitals", "Iteration (ms)", "Memory (GB)", "Time ×", "Memory ×"],
        [[*row, row[2] / rows[0][2], row[3] / rows[0][3]] for row in rows],
    )
