"""The companion models, from launch to exit on two ranks."""

from validation.common import Input, example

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
