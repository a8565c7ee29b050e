"""The stencil beside the arithmetic and bandwidth limits of one core."""

import subprocess
import time
from pathlib import Path

import numpy as np

from parallel_tdks.grid.box import Box
from parallel_tdks.grid.grid import Grid
from parallel_tdks.grid.operator import Operator
from parallel_tdks.grid.orbitals import OrbitalSpace
from parallel_tdks.kernels.library import Kernels, supported_variants
from parallel_tdks.parallel.communicator import Communicator
from parallel_tdks.parallel.layout import Layout, Team
from parallel_tdks.real_time.polynomials import verlet

from .common import RUNS, print_table

# Per point of a sweep: arithmetic instructions, values loaded, and values that leave the core.
INSTRUCTIONS, LOADS, STREAMED = 26, 22, 4
ROUNDS = 8


def _nanoseconds_per_point(variant: str) -> float:
    box = Box((54, 54, 54), 0.567)
    space = OrbitalSpace(
        Grid(box, Team(Communicator(), Layout()), Kernels("parallel_tdks.grid", variant))
    )
    operator, orbitals, times = Operator(space), space.zeros(2, 40), []
    space.interior(orbitals)[...] = 1
    for _ in range(9):
        began = time.perf_counter()
        operator.run(verlet(0.05), orbitals, np.zeros(40))
        times.append(time.perf_counter() - began)
    return 1e9 * float(np.median(times)) / (40 * len(verlet(1)) * box.points)


def kernel() -> None:
    RUNS.mkdir(parents=True, exist_ok=True)
    program, source = RUNS / "limits", Path(__file__).with_name("limits.c")
    subprocess.run(
        ["cc", "-O3", "-march=native", "-ffp-contract=fast", source, "-o", program], check=True
    )
    limits, times = [], {variant: [] for variant in supported_variants()}
    for _ in range(ROUNDS):
        limits.append([*map(float, subprocess.check_output([program]).split())])
        for variant, measured in times.items():
            measured.append(_nanoseconds_per_point(variant))
    flops, first, third, memory = np.max(limits, axis=0)
    costs = {
        ("arithmetic", f"{flops:.0f} GFLOP/s"): 2 * INSTRUCTIONS / flops,
        ("loads from L1", f"{first:.0f} GB/s"): 8 * LOADS / first,
        ("streaming from L3", f"{third:.0f} GB/s"): 8 * STREAMED / third,
        ("streaming from memory", f"{memory:.0f} GB/s"): 8 * STREAMED / memory,
    } | {(f"{variant} kernel", ""): min(measured) for variant, measured in times.items()}
    widest = min(times[supported_variants()[0]])
    print_table(
        f"One sweep of H on one core, 54³ points: the best of {ROUNDS} rounds",
        ["Limit or kernel", "Measured rate", "ns per point", "Over the widest kernel"],
        [[*names, cost, cost / widest] for names, cost in costs.items()],
    )
