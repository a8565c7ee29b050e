"""The ground state as a calculator of ASE."""

import warnings
from dataclasses import replace
from typing import Any, ClassVar

from ase.calculators.calculator import Calculator as AseCalculator
from ase.calculators.calculator import all_changes

from ..errors import InputError
from ..ions.surface import Surface
from ..kohn_sham.ground_state import Convergence
from ..kohn_sham.hamiltonian import Hamiltonian
from ..parallel.layout import Layout, Team
from ..parallel.machine import one_blas_thread
from ..parallel.world import all_ranks_or_none, world
from ..run.plan import Context
from ..run.results import plain
from ..run.runner import machine_context
from ..run.session import Session
from ..run.validation import validate
from ..units import ANGSTROM, EV
from .ground_state import SCANNED, UNUSED
from .moving import egg_box, for_forces, moving_planner, near_wall, solve_at
from .setup.model import Setup
from .setup.schema import GridSettings, SystemTable
from .stages.ground_report import report_levels

_TOLERANCE_EV = 2e-4
_STRUCTURES = ("structure", "cage", "jellium", "bonds")


class Calculator(AseCalculator):  # type: ignore[misc]
    """Keyword arguments are those of `ground_state`. Under MPI, use it on all ranks.

    The grid is laid around the first structure, and stays until elements or settings change.
    """

    implemented_properties: ClassVar = ["energy", "free_energy", "forces", "dipole", "magmom"]

    def __init__(self, **tables: Any) -> None:
        self._surface: Surface | None = None
        super().__init__()
        self.set(**tables)

    def set(self, **tables: Any) -> dict[str, Any]:
        given = plain({**self.parameters, **tables})
        system = given.pop("system", {})
        system |= {key: given.pop(key) for key in SystemTable.model_fields if key in given}
        if taken := [key for key in _STRUCTURES if key in system]:
            raise InputError(f"{taken[0]}: the calculator takes its structure from ASE; remove it")
        system["structure"] = "the Atoms object"
        self._settings = validate(GridSettings, given | {"task": "ground-state", "system": system})
        self.parameters.update(tables)
        self._surface = None
        self.reset()
        return tables

    def _plan(self, context: Context) -> tuple[Setup, Convergence, Layout, list[str]]:
        unused = (*UNUSED, *SCANNED, "ground_state.file", "ground_state.reuse")
        planner = moving_planner(self._settings, replace(context, atoms=self.atoms), unused)
        convergence = for_forces(self._settings, planner, _TOLERANCE_EV)
        return planner.setup, convergence, planner.layout(), planner.notes.warnings

    def calculate(
        self, atoms: Any = None, properties: Any = None, system_changes: Any = all_changes
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        ranks, doubts = world(), list[str]()
        with all_ranks_or_none(ranks), one_blas_thread():
            positions = ranks.broadcast(self.atoms.positions) * ANGSTROM
            if not self._surface or "numbers" in system_changes:
                context, self._surface, self._told = machine_context(ranks), None, set[str]()
                self._setup, convergence, layout, doubts = ranks.on_root(
                    lambda: self._plan(context)
                )
                team = Team(ranks, layout).as_one_ensemble()
                self._surface = Surface(Hamiltonian(self._setup.model, team), convergence)
                self._joining = self._setup.model.molecule.positions - positions  # across a cell
            if not (abs(positions := positions + self._joining) < 1e7).all():
                raise InputError("the Atoms object: a coordinate is not a number; mend it")
            doubts.append(near_wall(self._setup, positions))
            point = solve_at(self._surface, positions, Session(ranks))
        model, levels = self._setup.model, point.state.levels
        doubts += [*report_levels(levels, model).summary.get("warnings", []), egg_box(point.forces)]
        for doubt in filter(None, doubts):
            if ranks.is_root and (kind := "".join(filter(str.isalpha, doubt))) not in self._told:
                self._told.add(kind)
                warnings.warn(doubt, stacklevel=2)
        charge = model.system.positive_charge - model.electrons
        self.results = ranks.broadcast(
            {
                "energy": levels.total_energy / EV,
                "free_energy": point.free_energy / EV,
                "forces": point.forces * ANGSTROM / EV,
                "dipole": (point.dipole + charge * model.system.centre) / ANGSTROM,
                "magmom": round(levels.moment, 9),
                "iterations": levels.iterations,
            }
        )
