"""A scan under a voltage. The tip's field changes the ground state, so each position is a run."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..aliases import Array
from ..errors import ComputationError, Stopped
from ..imaging.positions import ScanPositions
from ..parallel.layout import Layout, Team
from ..run.folder import add_runs
from ..run.ownership import POINTS
from ..run.plan import Outcome
from ..run.planning import Request
from ..run.results import Result, Table, columns
from ..run.runner import Options, run_request
from ..run.session import Session
from ..units import ANGSTROM
from .farm import JobFarm
from .files.arrays import load_arrays, save_arrays

_KIND, _WARNINGS = "position under a voltage", "warnings"
_TOLERANCE = 0.01  # of the interpolation between positions
_PLACES = [f"source_{axis}_A" for axis in "xyz"]

Input = dict[str, Any]


@dataclass(frozen=True)
class ScannedTable:
    """It says how a task's result at one position extends to all."""

    name: str
    keys: tuple[str, ...]  # the columns that are the same at all positions
    summarise: Callable[[Result, int], None] | None = None  # It is told the number of positions.
    is_by_position: bool = False  # All rows of one position stand together.
    follow: Callable[[Input, Result], Input] | None = None  # the others' input, after the nearest


def input_at(data: Input, position: Array) -> Input:
    scan = {key: value for key, value in data.get("scan", {}).items() if key == "strengths"}
    return data | {"scan": scan | {"positions": [(position / ANGSTROM).round(10).tolist()]}}


@dataclass(frozen=True)
class BiasedScan:
    data: Input
    request: Request  # It has the atoms and the base of the paths.
    label: str  # of all that a position's result depends on
    places: ScanPositions
    table: ScannedTable
    ensembles: int
    told: Sequence[str]  # the warnings of the plan

    def _run(self, data: Input, position: Array, session: Session, out: Path | None) -> Result:
        options = Options(
            out,
            resume=bool(out),
            stop=session.stop,
            checkpoint_seconds=session.checkpoint_seconds,
            nested=True,
        )
        return run_request(
            replace(self.request, source=input_at(data, position)), options, session.ranks
        )

    def _name(self, position: Array) -> str:
        return f"at_{'_'.join(f'{x:.8g}' for x in (position / ANGSTROM).round(6))}_{self.label}"

    def _arrays(self, result: Result) -> Table:
        text = json.dumps(result.warnings).encode()
        return result.tables[self.table.name] | {_WARNINGS: np.frombuffer(text, np.uint8)}

    def _tables(
        self,
        data: Input,
        positions: Array,
        known: dict[str, Table],
        session: Session,
        result: Result,
    ) -> list[Table]:
        """Return each position's, on the root. Those that are neither known nor saved are run."""
        names = [*map(self._name, positions)]

        def saved(number: int, folder: Path) -> Table | None:
            path = folder / POINTS / f"{names[number]}.h5"
            return load_arrays(path, _KIND) if path.exists() else None

        def work(number: int) -> Table:
            (of_ensemble := replace(session, ranks=team.ensemble)).check_stop()
            arrays = self._arrays(self._run(data, positions[number], of_ensemble, out=None))
            if folder := session.folder:
                path = folder / POINTS / f"{names[number]}.h5"
                team.ensemble.on_root(partial(save_arrays, path, _KIND, arrays))
            text = f"bias: position {number + 1} of {len(names)} is finished"
            session.log(speaks=team.ensemble.is_root).write(text)
            return arrays

        farm, size = JobFarm(names, session, saved), session.ranks.size
        farm.found |= {n: known[name] for n, name in enumerate(names) if name in known}
        farm.pending = session.ranks.broadcast([n for n in farm.pending if n not in farm.found])
        count = max(
            n
            for n in range(1, self.ensembles + 1)
            if not size % n and n <= max(len(farm.pending), 1)
        )
        team = Team(session.ranks, Layout(size // count, 1, count))
        found = farm.complete(team, work, result)
        known |= zip(names, found, strict=True) if session.ranks.is_root else ()
        return found if session.ranks.is_root else []

    def execute(self, session: Session) -> Outcome:
        ranks, nearest = session.ranks, self.places.positions[self.places.sample[0]]
        out = session.folder and session.folder / "nearest" / self._name(nearest)
        if folder := session.folder:
            ranks.on_root(lambda: add_runs(folder, [f"nearest/{self._name(nearest)}"]))
        session.log().write("bias: the position nearest to the system")
        result = self._run(self.data, nearest, session, out)
        first, known = result.tables[self.table.name], {self._name(nearest): self._arrays(result)}
        data = self.table.follow(self.data, result) if self.table.follow else self.data
        # With a ground state that follows the tip, no force is the slope of a potential.
        left_out = (*self.table.keys, *_PLACES, "potential_eV")
        names = [name for name in first if name not in left_out]
        kind = np.dtype([(name, complex, (len(first[name]),)) for name in names])

        def compute(positions: Array) -> Array:
            values = np.zeros(len(positions), kind)
            for row, table in enumerate(self._tables(data, positions, known, session, result)):
                values[row] = tuple(table[name] for name in names)
            return values

        try:
            values = self.places.cover(compute, _excess, ranks)
        except (ComputationError, Stopped) as shortfall:
            return Result(geometry=result.geometry), shortfall
        if ranks.is_root:
            self._report(values, known, result)
        return result, None

    def _report(self, values: Array, known: dict[str, Table], result: Result) -> None:
        first, positions = result.tables[self.table.name], self.places.positions
        rows = len(first[self.table.keys[0]])
        found = {name: np.tile(first[name], (len(positions), 1)) for name in self.table.keys}
        for name, along in columns("source_{}_A", (positions / ANGSTROM).round(10) + 0.0).items():
            found[name] = np.repeat(along[:, None], rows, axis=1)
        found |= {name: values[name].real for name in values.dtype.names or ()}
        result.tables[self.table.name] = {
            name: (each if self.table.is_by_position else each.T).ravel()
            for name, each in found.items()
        }
        if self.table.summarise:
            self.table.summarise(result, len(positions))
        warnings: dict[str, str] = {}  # one of each wording
        for table in known.values():
            for text in json.loads(table[_WARNINGS].astype(np.uint8).tobytes()):
                warnings.setdefault("".join(filter(str.isalpha, text)), text)
        for text in self.told:
            warnings.pop("".join(filter(str.isalpha, text)), None)
        result.summary |= {_WARNINGS: [*warnings.values()], "ground_states": len(known)}


def _excess(values: Array, errors: Array) -> float:
    """The components of a vector are measured against the largest of them."""
    sizes: dict[str, Array] = {}
    kinds = {name: re.sub("_[xyz]_", "_", name) for name in values.dtype.names or ()}
    for name, kind in kinds.items():
        size = np.abs(values[name]).max(axis=0)
        sizes[kind] = np.maximum(sizes.get(kind, 1e-300), size.clip(0.1 * size.max()))
    shares = (np.abs(errors[name]) / sizes[kind] for name, kind in kinds.items())
    return float(max(map(np.max, shares)) / _TOLERANCE)
