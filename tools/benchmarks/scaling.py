"""The cost model: checked against counted messages, and then used to predict."""

import subprocess
from collections.abc import Iterator

from parallel_tdks.grid.box import Box
from parallel_tdks.kohn_sham.cost import Speeds, Workload, fastest_layout, possible_layouts

from .common import mpiexec, print_table

STEP = {"sweeps": 5, "measured": 19, "projector_radius": 3.13}  # carbon's, in bohr
WORKLOADS = {
    "C60": Workload(Box((54, 54, 54), 0.567), (120,), 133, projectors=240, **STEP),
    "1,000 orbitals, 128³": Workload(
        Box((128, 128, 128), 0.567), (1000,), 1071, projectors=2000, **STEP
    ),
}


def counts() -> None:
    def rows() -> Iterator[list[object]]:
        for ranks in range(2, 9):
            test = (
                "-m",
                "pytest",
                "-q",
                "--with-mpi",
                "-p",
                "no:cacheprovider",
                "tests/mpi/test_traffic.py",
            )
            failed = subprocess.run(mpiexec(ranks, *test), capture_output=True).returncode
            yield [ranks, "no" if failed else "yes"]

    print_table(
        "Counted messages and bytes, in every layout and on every rank",
        ["Ranks", "Equal to the model"],
        rows(),
    )


def prediction() -> None:
    def rows() -> Iterator[list[object]]:
        for name, work in WORKLOADS.items():
            serial = sum(work.seconds(possible_layouts(work, 1)[0], Speeds()).values())
            for ranks in (64, 256, 1024, 4096):
                layouts = [
                    layout for layout in possible_layouts(work, ranks) if layout.ensembles == 1
                ]
                layout = fastest_layout(work, layouts, 1, float("inf"))
                parts = work.seconds(layout, Speeds())
                step = sum(parts.values())
                wall = max(
                    (cause for cause in parts if cause != "orbitals"),
                    key=lambda cause: parts[cause],
                )
                shape = f"{layout.orbital_groups} × {layout.slabs}"
                yield [
                    name,
                    ranks,
                    shape,
                    1e3 * step,
                    f"{serial / ranks / step:.0%}",
                    f"{wall}, {parts[wall] / step:.0%}",
                ]

    header = ["System", "Ranks", "Groups × slabs", "Step (ms)", "Efficiency", "Largest overhead"]
    print_table("Predicted, not measured", header, rows())
