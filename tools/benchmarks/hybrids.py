"""What a hybrid costs beside PBE, and how that grows."""

from ase.io import read
from validation.common import Input, example, with_pbe

from parallel_tdks.run.examples import shipped

from .common import RUNS, print_table
from .estimates import ESTIMATED, estimated_and_run


def lines(name: str, functional: str, states: int, planes: int = 3) -> Input:
    """A molecule that is turned off the grid's axes, and held there, keeps fewer mirror planes."""
    atoms, path = read(shipped()[f"{name}.xyz"]), (RUNS / f"{name}-{planes}.xyz").resolve()
    for axis in {3: "", 1: "z", 0: "zx"}[planes]:
        atoms.rotate(17 if axis == "z" else 4, axis)
    RUNS.mkdir(parents=True, exist_ok=True)
    atoms.write(path, "xyz")
    system = {"structure": str(path), "functional": functional, "align": False}
    return {"task": "excitations", "system": system, "excitations": {"states": states}}


def _stacked(settings: Input) -> Input:
    atoms, path = read(settings["system"]["structure"]), (RUNS / "dimer.xyz").resolve()
    (upper := atoms.copy()).translate([0, 0, 4])
    (atoms + upper).write(path, "xyz")
    return settings | {"system": settings["system"] | {"structure": str(path)}}


def cases() -> dict[str, Input]:
    dye, with_map = "zinc-phthalocyanine-pbe", with_pbe("zinc-porphine-tip")
    with_map["system"]["functional"] = "pbe0"
    return {
        "Zinc phthalocyanine's Q band": lines(dye, "pbe0", 2),
        "The same with one mirror plane": lines(dye, "pbe0", 2, planes=1),
        "The same with none": lines(dye, "pbe0", 2, planes=0),
        "Eight states of naphthalene": lines("naphthalene", "pbe0", 8),
        "Eight states of zinc porphine": lines("zinc-porphine", "pbe0", 8),
        "Eight states of two of them": _stacked(lines("zinc-porphine", "pbe0", 8)),
        "Zinc porphine's force map": with_map,
        **{name: example(name) for name in ("zinc-porphine-absorption", "zinc-porphine-tip")},
    }


def hybrids() -> None:
    rows = ([name, *estimated_and_run(settings)[0]] for name, settings in cases().items())
    print_table("PBE0 on 2 ranks", ["Work", *ESTIMATED], rows)
