"""PySCF's values take hours and do not depend on our solvers, so they are kept with the cases."""

import json
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from parallel_tdks.parallel.world import world

FOLDER = Path(__file__).parents[1] / "references"
_SAME_PLACE_A = 1e-3


def by_pyscf(name: str, atoms: Atoms, compute: Callable[[Atoms], Any]) -> Any:
    """They are computed again if their file is missing, or is for another structure."""
    path = FOLDER / f"{name}.json"

    def kept_or_computed() -> Any:
        if path.exists():
            kept = json.loads(path.read_text())
            if kept["symbols"] == str(atoms.symbols) and np.allclose(
                kept["positions_A"], atoms.positions, rtol=0, atol=_SAME_PLACE_A
            ):
                return kept["values"]
        keep(name, atoms, compute(atoms))
        return kept_or_computed()

    return world().on_root(kept_or_computed)


def keep(name: str, atoms: Atoms, values: Any) -> None:
    record = {
        "pyscf": version("pyscf"),
        "symbols": str(atoms.symbols),
        "positions_A": atoms.positions.round(6).tolist(),
        "values": values,
    }
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{name}.json").write_text(json.dumps(record) + "\n")
