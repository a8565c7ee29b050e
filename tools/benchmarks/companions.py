"""The companion models, from launch to exit on two ranks."""

import time

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator
from ase.md import Langevin
from validation.common import Input, example
from validation.nuclei import CLOSED, OPEN

import parallel_tdks as tdks

from .common import print_table, timed


def _report(title: str, cases: dict[str, Input]) -> None:
    timings = ((name, timed(settings, 2)) for name, settings in cases.items())
    rows = ([name, timing.wall, timing.summary["peak_memory_GB"]] for name, timing in timings)
    print_table(title, ["Case", "Seconds", "Memory (GB)"], rows)


def arrays() -> None:
    rings = {f"ring of {n}": example("porphyrin-ag4-ring", array={"count": n}) for n in (10, 100)}
    _report("Monomers of 35 states for 100 fs", rings)


def cages() -> None:
    c60 = {
        key: value
        for key, value in example("c60-plasmons").items()
        if key in ("task", "system", "response")
    }
    c240 = {"task": "cage-response", "system": {"cage": "C240"}}
    _report(
        "Cages at 200 frequencies", {"C60: L = 0 to 8, and 40 momenta": c60, "C240: dipole": c240}
    )


class _NumpySodium(Calculator):
    implemented_properties = ("energy", "forces")

    def calculate(self, atoms: Atoms, *arguments: object) -> None:
        super().calculate(atoms, *arguments)
        apart = atoms.positions[:, None] - atoms.positions
        r = np.linalg.norm(apart, axis=2) + np.diag(np.full(len(atoms), 99.0))
        attraction = 1.113 / (2 / 3 * 10.4**0.5)
        shared, repelled = (
            np.exp(-6 * (r / 3.66 - 1)),
            attraction / (3 * 10.4**0.5) * np.exp(-9 * (r / 3.66 - 1)),
        )
        roots = np.sqrt(shared.sum(axis=1))
        slopes = (3 * attraction * shared * np.add.outer(1 / roots, 1 / roots) - 18 * repelled) / (
            3.66 * r
        )
        self.results = {
            "energy": repelled.sum() - attraction * roots.sum(),
            "forces": -np.einsum("ij,ijk->ik", slopes, apart),
        }


def sodium() -> None:
    def na40(duration: str) -> Input:
        thermal = {"temperatures": [300], "duration": duration, "equilibration": 0}
        return {"task": "thermal", "cluster": {"atoms": 40, "hops": 1}, "thermal": thermal}

    short, long = timed(na40("0.1 ns"), 1), timed(na40("1 ns"), 1)
    atoms = Atoms("Na40", tdks.run(na40("1 ps")).geometry["positions_A"], calculator=_NumpySodium())
    dynamics = Langevin(atoms, units.fs, temperature_K=300, friction=0.01, fixcm=False)
    began = time.perf_counter()
    dynamics.run(4000)
    in_ase, ours = (time.perf_counter() - began) / 4000, (long.wall - short.wall) / 9e5
    memory = [timing.summary["peak_memory_GB"] for timing in (short, long)]
    header = [
        "1 ns (s)",
        "Step (µs)",
        "NumPy in ASE's Langevin (µs)",
        "Ratio",
        "GB at 0.1 ns",
        "GB at 1 ns",
    ]
    print_table(
        "Na40 on one core, with its analysis",
        header,
        [[long.wall, 1e6 * ours, 1e6 * in_ase, in_ase / ours, *memory]],
    )


def nuclei() -> None:
    _report(
        "Nuclei",
        {"all fifteen": example("nuclear-curvature", nuclei={"protons": CLOSED[0] + OPEN[0]})},
    )
