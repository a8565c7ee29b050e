"""The chapter's three systems: step, ground state, speed-up and memory."""

from collections.abc import Iterator
from statistics import median

from validation.common import example

from parallel_tdks.grid.kernels import supported_variants

from .common import SYSTEMS, print_table, shortened, timed

STEPS = {"NC6N": 20, "C60": 10, "silver": 80}
LAYOUTS = {"1 rank": (1, {}), "2 groups": (2, {"orbital_groups": 2}), "2 slabs": (2, {"slabs": 2})}
ROUNDS = 2  # interleaved, since the speed of a shared machine drifts


def steps() -> None:
    rows, last = [], {}
    for system, count in STEPS.items():
        ratios: dict[str, list[float]] = {name: [] for name in LAYOUTS}
        units = []
        for _ in range(ROUNDS):
            for name, (ranks, parallel) in LAYOUTS.items():
                last[system, name] = timing = timed(
                    shortened(system, count, parallel=parallel), ranks
                )
                ratios[name].append(timing.step)
            units.append(timing.yardstick())
        unit, (one, groups, slabs) = median(units), map(median, ratios.values())
        best = min(groups, slabs)
        rows.append(
            [
                system,
                unit,
                1e3 * best,
                one / unit,
                groups / unit,
                slabs / unit,
                one / best,
                one / slabs,
            ]
        )
        rows[-1].append(last[system, "2 groups"].summary["peak_memory_GB"])
    header = [
        "System",
        "Yardstick (s)",
        "Best step (ms)",
        *LAYOUTS,
        "Speed-up",
        "Slabs alone",
        "Memory (GB)",
    ]
    print_table("A whole step, in yardsticks", header, rows)

    shown = [(system, name) for system in STEPS for name in ("2 groups", "2 slabs")]
    causes = sorted(
        {cause for key in shown for cause in last[key].parts},
        key=lambda c: -last[shown[1]].parts.get(c, 0),
    )
    print_table(
        "Where a step's time goes on rank 0",
        ["Part", *(", ".join(key) for key in shown)],
        [
            [
                cause.replace("time steps", "other"),
                *(
                    f"{last[k].parts.get(cause, 0) / sum(last[k].parts.values()):.0%}"
                    for k in shown
                ),
            ]
            for cause in causes
        ],
    )


def ground_states() -> None:
    def rows() -> Iterator[list[object]]:
        for system in ("NC6N", "C60"):
            timing = timed(
                example(SYSTEMS[system], task="ground-state", ground_state={"reuse": False}),
                2,
                f"{system}-box",
            )
            seconds = timing.summary["seconds_ground_state"]
            yield [
                system,
                seconds,
                seconds / timing.yardstick(),
                timing.summary["ground_state_iterations"],
                timing.summary["peak_memory_GB"],
            ]

    print_table(
        "Ground states on 2 ranks",
        ["System", "Seconds", "Yardsticks", "Iterations", "Memory (GB)"],
        rows(),
    )


def options() -> None:
    def rows() -> Iterator[list[object]]:
        choices = {
            "default": ({}, ""),
            "Taylor": ({"propagation": {"method": "taylor"}}, ""),
            **{f"{variant} kernel": ({}, variant) for variant in supported_variants()[1:]},
        }
        for name, (changes, kernel) in choices.items():
            timing = timed(shortened("NC6N", STEPS["NC6N"], **changes), 2, kernel=kernel)
            yield ["NC6N", name, timing.step / timing.yardstick()]
        for domain in ("box", "sphere"):
            timing = timed(shortened("silver", STEPS["silver"], grid={"domain": domain}), 2)
            yield ["silver", f"{domain} domain", timing.step / timing.yardstick()]

    print_table("Options, on 2 ranks", ["System", "Option", "Step (yardsticks)"], rows())


def ensembles() -> None:
    scan = example("jellium-force", task="force-spectrum", spectrum={"energies": [1, 2, 3, 4]})
    del scan["pulse"]["energy"]
    one, two = (timed(scan | {"parallel": {"ensembles": n}}, n).wall for n in (1, 2))
    print_table(
        "A scan of four pulses, from launch to exit",
        ["1 ensemble (s)", "2 ensembles (s)", "Speed-up"],
        [[one, two, one / two]],
    )


def growth() -> None:
    def jellium(electrons: int, radius: float, edge: int) -> tuple[int, int, float, float]:
        settings = example(
            "jellium-force", grid={"box": edge, "spacing": 1.0}, output={"snapshots": []}
        )
        settings["system"]["jellium"] = {
            "electrons": electrons,
            "radius": radius,
            "surface_width": 0.5,
        }
        settings |= {
            "propagation": {"time_step": 0.01, "duration": 0.6},
            "ground_state": {"tolerance": 0.01},
        }
        timing = timed(settings, 2)
        return edge**3, timing.orbitals, 1e3 * timing.step, timing.summary["peak_memory_GB"]

    base = jellium(18, 5.5, 40)
    rows = [
        [*case, case[2] / base[2], case[3] / base[3]]
        for case in (base, jellium(18, 5.5, 86), jellium(186, 12, 40))
    ]
    print_table(
        "Growth, on 2 ranks",
        ["Points", "Orbitals", "Step (ms)", "Memory (GB)", "Time ×", "Memory ×"],
        rows,
    )
