"""The eigenvectors of H within a set of functions.

Each parity has a problem of its own, and the ranks solve these side by side. A large one is shared
by several ranks, of which each holds only its own columns of the matrices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from ...parallel.communicator import Communicator, share
from ...timing import stopwatch
from .algebra import dot_products, mix
from .eigenproblem import Solved, Tournament, solve_whole
from .operator import FoldedOperator
from .orbitals import Orbitals

LEAST_COLUMNS = 200  # for each rank that shares a problem; fewer would only add sweeps
_RIDGE = 10  # roundings, added to the overlaps so that rounding cannot make them singular


def ranks_for(count: int, blocks: int, ranks: int) -> int:
    """Return how many ranks share the problem of `count` functions, as one of several."""
    return max(1, min(count // LEAST_COLUMNS, ranks // blocks))


class Ritz(NamedTuple):
    levels: Array  # of each row
    amplification: (
        float  # of rounding errors, which is large if the functions were nearly dependent
    )


@dataclass
class _Problem:
    rows: slice
    team: int
    columns: dict[int, Array]  # of each rank that holds any
    tournament: Tournament | None
    scale: Array | None = None  # which normalises the functions
    matrices: Array | None = None  # this rank's columns of H and S
    solved: Solved | None = None


def _problems(functions: Orbitals, teams: int, team: Communicator) -> list[_Problem]:
    """Rank r belongs to team r mod teams. The largest blocks are dealt out first."""
    problems, ranks = [], functions.grid.ranks
    blocks = sorted(functions.blocks.values(), key=lambda rows: rows.start - rows.stop)
    for n, rows in enumerate(blocks):
        count, own = rows.stop - rows.start, n % teams
        if (sharing := ranks_for(count, teams, ranks.size)) == 1:
            problems.append(_Problem(rows, own, {own: np.arange(count)}, None))
            continue
        tournament = Tournament(team, share(count, 2 * sharing))
        columns = {own + teams * k: tournament.columns_of(k) for k in range(sharing)}
        problems.append(_Problem(rows, own, columns, tournament))
    return problems


def _form(problem: _Problem, functions: Orbitals, operator: FoldedOperator) -> None:
    grid, rows = functions.grid, functions.rows[problem.rows]
    squares = grid.whole.integrate_sums(np.vecdot(rows, rows).astype(float))
    problem.scale = scale = 1 / np.sqrt(squares + 1e-300)
    is_whole, parities = problem.tournament is None, functions.parities[problem.rows]
    for rank, columns in problem.columns.items():
        panel = rows if is_whole else rows[columns]
        applied = operator.apply(Orbitals(grid, panel, parities[columns], np.arange(len(panel))))
        with stopwatch("subspace algebra"):
            sums = [
                dot_products(rows, kets, is_symmetric=is_whole) for kets in (applied.rows, panel)
            ]
            matrices = grid.ranks.sum_on(rank, np.array(sums), "subspace matrices")
        if grid.ranks.rank == rank:
            problem.matrices = matrices * np.outer(scale * grid.cell_volume, scale[columns])
            problem.matrices[1, columns, np.arange(len(columns))] += (
                _RIDGE * np.finfo(rows.dtype).eps
            )


def _solve(problem: _Problem) -> None:
    count = problem.rows.stop - problem.rows.start
    matrices, problem.matrices = problem.matrices, None
    if problem.tournament:
        held = np.zeros((2, count, 0)) if matrices is None else matrices
        problem.solved = problem.tournament.solve(*held)
    elif matrices is not None:
        problem.solved = solve_whole(*matrices)


def _rotate(problem: _Problem, functions: Orbitals, levels: Array) -> float:
    rows, ranks, amplification = functions.rows[problem.rows], functions.grid.ranks, 0.0
    new = np.empty_like(rows) if problem.tournament else rows
    ridge = _RIDGE * np.finfo(rows.dtype).eps
    for rank, columns in problem.columns.items():
        found, vectors = ranks.broadcast(problem.solved if ranks.rank == rank else None, rank)  # type: ignore[misc]
        squares = np.square(vectors).sum(axis=0)
        norms = (1 - ridge * squares).clip(0.01)  # as they are without the ridge
        levels[problem.rows][columns], amplification = (
            found / norms,
            max(amplification, squares.max()),
        )
        vectors = vectors * np.outer(problem.scale, norms**-0.5)  # type: ignore[arg-type]
        if problem.tournament:
            new[columns] = mix(rows, vectors, np.empty_like(rows[: len(columns)]))
        else:
            mix(rows, vectors, rows)
    if new is not rows:
        rows[...] = new
    return amplification


def diagonalise(functions: Orbitals, operator: FoldedOperator) -> Ritz:
    """Turn each block, in place, into the eigenvectors within it, from the lowest up."""
    ranks, levels = functions.grid.ranks, np.zeros(len(functions))
    teams = min(len(functions.blocks), ranks.size)
    problems = _problems(functions, teams, ranks.split([r % teams for r in range(ranks.size)]))
    for problem in problems:
        _form(problem, functions, operator)

    def solve_mine() -> None:
        for problem in problems:
            if problem.team == ranks.rank % teams:
                _solve(problem)

    with stopwatch("subspace algebra"):
        ranks.together(solve_mine)
        amplification = max(_rotate(problem, functions, levels) for problem in problems)
    return Ritz(levels, amplification)
