"""A monomer from the transition densities that another program has written as cube files."""

import io
import warnings
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erf

from ...aliases import Array
from ...errors import InputError
from ...excited.charges import charge_sites, fit_charges, shell_points, van_der_waals_radii
from ...excited.monomer import MAX_STATES, Monomer, centre_of_charge
from ...text import read_text
from ...units import ANGSTROM, EV

_MOST_BYTES = 500_000_000
_CELL = 0.3 * ANGSTROM  # of the coarser mesh on which the potential is summed
_MOST_NET, _NOTICEABLE_NET = 0.2, 0.02  # of ∫|ρ|
_AT_THE_FACES = 0.01  # of ∫|ρ|, in the outermost points
_POINTS_AT_ONCE = 100


class _Cube(NamedTuple):
    numbers: Array
    positions: Array
    points: Array
    electrons: Array
    caveats: list[str]


def _coarser(points: Array, electrons: Array) -> tuple[Array, Array]:
    """Share each point among the corners of its cell, which keeps charge and dipole."""
    low = points.min(axis=0)
    cells, shares = np.divmod((points - low) / _CELL, 1)
    sums = np.zeros(shape := tuple(cells.max(axis=0).astype(int) + 2)).ravel()
    for corner in map(np.array, product((0, 1), repeat=3)):
        indices = np.ravel_multi_index(tuple((cells.astype(int) + corner).T), shape)
        weights = np.where(corner, shares, 1 - shares).prod(axis=1)
        sums += np.bincount(indices, electrons * weights, len(sums))
    kept = np.flatnonzero(np.abs(sums) > 1e-7 * np.abs(sums).max())
    return low + _CELL * np.column_stack(np.unravel_index(kept, shape)), sums[kept]


def _parsed(path: Path) -> dict[str, Any]:
    from ase.io.cube import read_cube

    first, second, *rest = [*read_text(path, _MOST_BYTES).split("\n", 2), "", ""]
    lines = [line for line in rest[0].split("\n") if line.strip()]
    try:
        if any(int(line.split()[0]) < 0 for line in lines[1:4]):
            raise InputError(f"{path}: its negative counts of points mean Å; write it in bohr")
        with warnings.catch_warnings(action="ignore"):
            cube = read_cube(io.StringIO("\n".join([first, second, *lines]) + "\n"))
    except InputError:
        raise
    except Exception as error:  # ASE's reader fails in many ways.
        raise InputError(f"{path}: not a whole cube file ({str(error)[:80]})") from None
    if len(cube.get("datas", [0])) > 1:
        raise InputError(f"{path}: it holds several functions; write one file for each transition")
    if not (len(cube["atoms"]) and np.isfinite(cube["data"]).all() and cube["data"].any()):
        raise InputError(f"{path}: it must have atoms, and finite values that are not all zero")
    return dict(cube)


def _read(path: Path) -> _Cube:
    cube = _parsed(path)
    atoms, values, caveats = cube["atoms"], cube["data"], []
    steps = np.array(atoms.cell) * ANGSTROM / np.array(values.shape)[:, None]
    if not 0.3 * ANGSTROM < np.linalg.norm(atoms.cell, axis=1).max() * ANGSTROM < 200 * ANGSTROM:
        raise InputError(f"{path}: its box must measure less than 200 Å; are its lengths in bohr?")
    electrons = values * abs(np.linalg.det(steps))
    size = np.abs(electrons).sum()
    if (net := abs(electrons.sum()) / size) > _MOST_NET:
        raise InputError(
            f"{path}: it holds {electrons.sum():.3g} electrons, and a transition density holds "
            "none; is it that of a state, or an orbital?"
        )
    if net > _NOTICEABLE_NET:
        caveats.append(f"{path.name} has a net charge of {net:.0%} of its size, which is removed")
    if 1 - np.abs(electrons[1:-1, 1:-1, 1:-1]).sum() / size > _AT_THE_FACES:
        caveats.append(f"{path.name} is cut off by its box, which weakens its transition")
    # Such a charge comes from sampling the peaks at the nuclei.
    electrons -= electrons.sum() * electrons**2 / np.square(electrons).sum()
    points = cube["origin"] * ANGSTROM + np.indices(values.shape).reshape(3, -1).T @ steps
    coarse = _coarser(points, electrons.ravel())
    return _Cube(atoms.numbers, atoms.positions * ANGSTROM, *coarse, caveats)


def _potential(cube: _Cube, points: Array) -> Array:
    parts = []
    for some in np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE):
        kernel = cdist(some, cube.points) + 1e-9
        smoothing = erf(kernel[near := kernel < 2 * _CELL] / (0.5 * _CELL))
        np.reciprocal(kernel, out=kernel)[near] *= smoothing
        parts.append(-kernel @ cube.electrons)
    return np.concatenate(parts)


def _numbers(values: Any, name: str, count: int) -> Array:
    try:
        numbers = np.array(values, float).reshape(count)
    except (TypeError, ValueError):
        raise InputError(f"{name}: must be one number for each cube file") from None
    if not ((numbers >= 0) & (numbers < 1e4)).all():
        raise InputError(f"{name}: must lie between 0 and 10000")
    return numbers


def read_monomer(
    paths: Sequence[Path], energies_eV: Any, strengths: Any, hydrogens: bool
) -> tuple[Monomer, list[str]]:
    """Return the monomer, and what its user should know."""
    if not 0 < len(paths) < MAX_STATES:
        raise InputError(f"cubes: give 1 to {MAX_STATES - 1} files, one for each transition")
    if not (energies := _numbers(energies_eV, "energies", len(paths))).all():
        raise InputError("energies: must be positive")
    wanted = None if strengths is None else _numbers(strengths, "oscillator_strengths", len(paths))
    first, *others = cubes = [*map(_read, paths)]
    for path, cube in zip(paths[1:], others, strict=True):
        is_same = np.array_equal(cube.numbers, first.numbers)
        if not (is_same and np.abs(cube.positions - first.positions).max() < 1e-3):
            raise InputError(f"{path}: its atoms are not those of {paths[0].name}")
    if not (carriers := (first.numbers > 1) | hydrogens).any():
        raise InputError("hydrogens: without them no atom is left; keep them")
    centre, sites = centre_of_charge(*first[:2]), charge_sites(first.positions[carriers])
    points = shell_points(first.positions, van_der_waals_radii(first.numbers), centre)
    dipoles = np.array([-cube.electrons @ (cube.points - centre) for cube in cubes])
    moments = np.column_stack([np.zeros(len(cubes)), dipoles])
    potentials = np.array([_potential(cube, points) for cube in cubes])
    fit = fit_charges(sites, points, potentials, moments, centre)
    own = 2 / 3 * energies * EV * np.square(dipoles).sum(axis=1)
    listed = ", ".join(f"{strength:.3g}" for strength in own[:8])
    if wanted is None:
        raise InputError(
            "oscillator_strengths: is missing; programs differ by √2 or 2 in how they normalise "
            f"transition densities, so add those of yours. As they are, the cubes give {listed}"
        )
    if min(own.sum(), wanted.sum()) < 1e-4:
        raise InputError("oscillator_strengths: dark states cannot set the scale; add a bright one")
    scale = float(np.sqrt(wanted.sum() / own.sum()))  # One factor serves the dark states too.
    if np.abs(scale**2 * own - wanted).max() > 0.1 * wanted.max():
        raise InputError(
            f"oscillator_strengths: the cubes give {listed}, and no one factor makes those of "
            "them; check their order"
        )
    order, count = np.argsort(energies, kind="stable"), len(cubes) + 1
    charges, errors = np.zeros((count, count, len(sites))), np.zeros((count, count))
    charges[0, 1:] = charges[1:, 0] = scale * fit.charges[order]
    errors[0, 1:] = errors[1:, 0] = fit.errors[order]
    monomer = Monomer(
        np.append(0, energies[order]),
        sites / ANGSTROM,
        charges,
        atomic_numbers=first.numbers,
        atom_positions_A=first.positions / ANGSTROM,
        fit_errors=errors,
        method=f"transition densities from cube files, times {scale:.3g}",
    )
    return monomer, [caveat for cube in cubes for caveat in cube.caveats]


def monomer_from_cubes(
    cubes: Sequence[str | Path],
    energies_eV: Sequence[float],
    oscillator_strengths: Sequence[float] | None = None,
    hydrogens: bool = True,
) -> Monomer:
    """Make a monomer from transition densities that another program has written.

    Parameters
    ----------
    cubes : list of str or Path
        One cube file for each transition from the ground state, in atomic units.
    energies_eV : list of float
        The energy of each transition.
    oscillator_strengths : list of float
        The other program's. They set one factor on all densities, whose norm differs by program.
    hydrogens : bool
        Whether hydrogen atoms carry charges too.

    Returns
    -------
    Monomer
        It has the charges of these transitions. Its states have none of their own.

    Examples
    --------
    >>> pair, table = ase.build.molecule("Na2"), {"states": 1, "densities": [[0, 1]]}
    >>> found = tdks.excitations(pair, grid={"spacing": 0.7}, excitations=table, out="pair")
    >>> cubes, strengths = ["pair/transition_density_0_1.cube"], found.oscillator_strengths
    >>> tdks.monomer_from_cubes(cubes, found.energies_eV, strengths).charges.shape[:2]
    (2, 2)
    """
    names = [cubes] if isinstance(cubes, str | Path) else cubes
    monomer, caveats = read_monomer(
        [*map(Path, names)], energies_eV, oscillator_strengths, hydrogens
    )
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=2)
    return monomer
