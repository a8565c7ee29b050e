"""What the tasks share whose atoms move."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..aliases import Array
from ..errors import ComputationError
from ..ions.surface import Point, Surface
from ..kohn_sham.systems import Model
from ..kohn_sham.terms.bias import biases_of, net_pull
from ..run.corrections import Doubt
from ..run.session import Session
from ..units import ANGSTROM, EV
from .ground import progress_line, why_unconverged
from .setup import Setup

NET_FORCE = 0.02 * EV / ANGSTROM  # that the default grid stays below
FINER = 0.8  # the factor on a default spacing that has proved too coarse


def stop_check(surface: Surface, session: Session) -> Callable[[], None]:
    """Return a check for a stop, for the ranks of one ensemble.

    A stop loses the work at this one geometry.
    """
    return replace(session, ranks=surface.hamiltonian.grid.ranks).check_stop


def solve_at(surface: Surface, positions: Array, session: Session, tells: bool = False) -> Point:
    def go_on(iteration: int, residual: float) -> bool:
        if tells:
            session.log().write(progress_line(iteration, residual))
        stop_check(surface, session)()
        return True

    if not (point := surface.at(positions, go_on)).state.levels.converged:
        raise ComputationError(why_unconverged(point.state.levels, surface.convergence))
    return point


def near_wall(setup: Setup, positions: Array) -> Doubt | None:
    """Return a doubt if an atom has come too near one. Raises if it has reached it."""
    box = setup.model.box
    room, before = box.depth(*positions.T), box.depth(*setup.model.molecule.positions.T).min()
    atom = int(room.argmin())
    text = f"atom {atom + 1} has moved to {max(room[atom], 0) / ANGSTROM:.1f} Å from a wall"
    hint = "start again from these positions, or with a larger grid.vacuum"
    if room[atom] < min(setup.least_room / 3, before / 2):
        raise ComputationError(f"{text}; {hint}")
    is_near = room[atom] < min(setup.least_room, before - 0.3 * ANGSTROM)
    return Doubt("vacuum", f"{text}, which pushes it back", hint, factor=1.3) if is_near else None


def egg_box(forces: Array, model: Model, bound: float = NET_FORCE) -> Doubt | None:
    """Return a doubt if the forces do not add up to that of a bias on the charge."""
    if any(bias.place is not None for bias in biases_of(model)):  # A tip pulls a neutral system.
        return None
    net = np.linalg.norm(forces.sum(axis=0) - net_pull(model))
    if net <= bound * max(1, len(forces) / 12) ** 0.5:
        return None
    finding = (
        f"the forces on the ions add up to {net * ANGSTROM / EV:.2g} eV/Å, and so are no better "
        "than that: the atoms feel the grid, or its walls"
    )
    return Doubt("spacing", finding, "lower grid.spacing", factor=FINER)
