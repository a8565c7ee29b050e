"""The cost model: checked against counted messages, and then used to predict."""

import subprocess
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ase.cluster import Icosahedron
from validation.common import example

from parallel_tdks.cost.layouts import (
    Speeds,
    efficiency,
    fastest_layout,
    possible_layouts,
    seconds,
)
from parallel_tdks.cost.memory import memory_of_a_rank
from parallel_tdks.cost.workload import Workload
from parallel_tdks.planning.work.layout import workload
from parallel_tdks.run.plan import Context
from parallel_tdks.run.planning import Request, make_plan

from .common import mpiexec, print_table

_NODE, _MEMORY = 128, 2e9


def _workload(request: Request) -> Workload:
    run = make_plan(request, Context(Path())).execute.__self__
    work = workload(run.setup, run.driver.work.stepping, run.driver.work.jobs)
    return replace(work, ranks_per_node=_NODE, lanes=4)


def _silver(**tables: object) -> Request:
    atoms = Icosahedron("Ag", 6)
    atoms = atoms[((atoms.positions - atoms.positions.mean(axis=0)) ** 2).sum(1).argsort()[:500]]
    return Request({"task": "absorption", "system": {"structure": ""}} | tables, atoms)


def counts() -> None:
    test = "-m pytest -q --with-mpi -p no:cacheprovider tests/mpi/test_traffic.py"
    rows = (
        [
            n,
            "no"
            if subprocess.run(mpiexec(n, *test.split()), capture_output=True).returncode
            else "yes",
        ]
        for n in range(2, 9)
    )
    title = "Counted messages and bytes, in every layout and on every rank"
    print_table(title, ["Ranks", "Equal to the model"], rows)


def prediction() -> None:
    def rows() -> Iterator[list[object]]:
        for name, request, sizes in (
            (
                "C60",
                Request(example("c60-force", propagation={"method": "verlet"})),
                (64, 256, 1024),
            ),
            ("Ag500", _silver(propagation={"method": "verlet"}), (1024, 2048, 8192)),
            (
                "Ag500, long steps",
                _silver(spectrum={"method": "kick", "energies": [1, 5]}),
                (1024, 2048, 8192),
            ),
        ):
            work = _workload(request)
            for ranks in sizes:
                layouts = [own for own in possible_layouts(work, ranks) if own.ensembles == 1]
                layout = fastest_layout(work, layouts, 1, _MEMORY)
                step = sum((parts := seconds(work, layout, Speeds())).values())
                wall = max(set(parts) - {"orbitals"}, key=parts.get)
                yield [
                    *(name, ranks, f"{layout.orbital_groups} × {layout.slabs}", 1e3 * step),
                    *(f"{efficiency(work, layout):.0%}", f"{wall}, {parts[wall] / step:.0%}"),
                    memory_of_a_rank(work, layout) / 1e9,
                ]

    header = ["System", "Ranks", "Groups × slabs", "Step (ms)", "Efficiency", "Largest overhead"]
    print_table("Predicted, not measured", [*header, "GB per rank"], rows())
