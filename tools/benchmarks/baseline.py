"""Steps and ground states against those of an earlier commit, in alternation."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from validation.common import example

from .common import BASELINE, RUNS, SYSTEMS, earlier, print_table, timed
from .response import cases
from .steps import ROUNDS, STEPS


def earlier_steps() -> None:
    def rows() -> Iterator[list[object]]:
        for system, steps in STEPS.items():
            settings = example(SYSTEMS[system], output={"snapshots": []})
            settings["propagation"]["duration"] = steps * settings["propagation"]["time_step"]
            saved = RUNS / f"{system}-{BASELINE}"  # in the earlier format, which both can read
            if not (saved / "ground_state.h5").exists():
                timed(settings | {"task": "ground-state"}, 2, saved.name, checkout=earlier())
            settings["ground_state"] = {"file": str(saved)}
            pairs = [
                [timed(settings, 2, checkout=place) for place in (earlier(), Path())]
                for _ in range(ROUNDS)
            ]
            before, now = (median(1e3 * pair[k].step for pair in pairs) for k in (0, 1))
            ratios = [new.step / old.step for old, new in pairs]
            yield [system, before, now, median(ratios), f"{min(ratios):.2f} to {max(ratios):.2f}"]

    print_table(
        f"A step on 2 ranks: the median of {ROUNDS} pairs",
        ["System", f"{BASELINE} (ms)", "Now (ms)", "Ratio", "Its range"],
        rows(),
    )


def earlier_ground_states() -> None:
    def rows() -> Iterator[list[object]]:
        for name in ("benzene", "C60"):
            settings = {key: cases()[name].get(key, {}) for key in ("system", "grid")}
            runs = [
                timed(settings | {"task": "ground-state"}, 2, checkout=p)
                for p in (earlier(), Path())
            ]
            before, now = (run.summary["seconds_ground_state"] for run in runs)
            yield [name, before, now, before / now]

    print_table(
        "Ground states on 2 ranks", ["System", f"{BASELINE} (s)", "Now (s)", "Gain"], rows()
    )
