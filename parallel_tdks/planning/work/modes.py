"""From the modes of an earlier run, or of another program, to those of this structure."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...aliases import Array
from ...drivers.setup import Setup
from ...errors import InputError
from ...ions.modes import Modes, internal_motions, normal_modes
from ...run.plan import Chosen, Context
from ...run.remarks import Remarks
from ...run.results import RESULTS, Result, load_results
from ...structures.mode_files import ForeignModes, modes_of_object, read_modes
from ...units import AMU, ANGSTROM, PER_CM

_NOTICEABLE_A, _REFUSED_A = 0.03, 0.3  # the distance of an atom from its place in the modes' source
_RIGID, _SOFT = 0.01, 150 * PER_CM  # Rounding to two decimals leaves 0.001 of a mode rigid.
_OTHER_ISOTOPES = 0.04  # An element's main isotope is mostly nearer than this to its mean mass.
_SKEW = 0.1  # between two modes; printing them with two decimals leaves 0.03


def _of_result(result: Result) -> ForeignModes:
    if "modes" not in result.geometry:
        raise InputError("that run holds no modes; name the folder of a finished run of vibrations")
    geometry, lines = result.geometry, result.tables["vibrations"]["frequency_per_cm"]
    atoms = geometry["atomic_numbers"], geometry["positions_A"], geometry.get("masses_u")
    return ForeignModes("a run of vibrations", lines, geometry["modes"], *atoms)


def _read(given: Any, context: Context) -> ForeignModes:
    if not isinstance(given, str):
        return _of_result(given) if isinstance(given, Result) else modes_of_object(given)
    path = context.path(given)
    is_ours = path.name == RESULTS or path.is_dir()
    return _of_result(load_results(path)) if is_ours else read_modes(path)


def _check_atoms(found: ForeignModes, setup: Setup) -> None:
    from ase.data import chemical_symbols

    moves, count = found.displacements, len(setup.numbers)
    if moves.ndim != 3 or len(moves) != len(found.frequencies_per_cm) or not len(moves):
        raise InputError("its frequencies and its displacements do not match; is it cut short?")
    if moves.shape[1:] != (count, 3):
        raise InputError(f"its modes have {moves.shape[1]} atoms, and the structure has {count}")
    if not (np.isfinite(moves).all() and (np.abs(found.frequencies_per_cm) < 1e5).all()):
        raise InputError("some of its frequencies or displacements are no numbers")
    if (
        found.numbers is not None
        and (others := np.flatnonzero(found.numbers != setup.numbers)).size
    ):
        theirs, ours = (chemical_symbols[n[others[0]]] for n in (found.numbers, setup.numbers))
        raise InputError(
            f"its atom {others[0] + 1} is {theirs}, and the structure's is {ours}; both must list "
            "the atoms in one order"
        )


def _turned(found: ForeignModes, setup: Setup, key: str) -> tuple[Array, Array, Remarks]:
    """Return the displacements and the atoms' places in the structure's frame, by Kabsch's
    superposition."""
    if found.positions is None:
        text = f"{key}: it has no structure, so its frame is taken to be this one's"
        return found.displacements, setup.positions * ANGSTROM, Remarks.warning(text)
    ours, theirs = (each - each.mean(axis=0) for each in (setup.positions, found.positions))
    # The axes, with little weight, settle the turn about a linear molecule.
    axes = 1e-4 * np.eye(3)
    turn = Rotation.align_vectors(np.vstack([ours, axes]), np.vstack([theirs, axes]))[0].as_matrix()
    misses = np.linalg.norm(theirs @ turn.T - ours, axis=1)
    text = f"atom {misses.argmax() + 1} lies {misses.max():.2f} Å from its place in the structure"
    if misses.max() > _REFUSED_A:
        raise InputError(f"{text}, however they are turned; use its structure, in its order")
    remarks = Remarks()
    if misses.max() > _NOTICEABLE_A:
        remarks = Remarks.warning(f"{key}: its {text}; the modes are used as they are")
    return found.displacements @ turn.T, theirs @ turn.T * ANGSTROM, remarks


def _normalised(moves: Array, masses: Array) -> tuple[Array, float]:
    """Return the shapes, and the largest overlap of two."""
    shapes = moves / np.sqrt(np.einsum("max,a->m", moves**2, masses))[:, None, None]
    overlaps = np.einsum("max,a,nax->mn", shapes, masses, shapes, optimize=True)
    return shapes, float(np.abs(overlaps - np.eye(len(shapes))).max())


def _refuse_rounded(moves: Array, most_atoms: int) -> None:
    """Rounding mixes stiff stretches into soft modes, and strong lines into weak ones."""
    is_rounded = np.abs(moves - moves.round(2)).max() < 1e-9 and np.abs(moves).max() <= 1
    if is_rounded and moves.shape[1] > most_atoms:
        raise InputError(
            "its displacements have only two decimals, which is too few; from Gaussian, give the "
            ".fchk file, or the output of freq=hpmodes"
        )


def _masses_of(found: ForeignModes, moves: Array, setup: Setup) -> Array:
    """Return those that the modes were computed with: as stated, or else those that fit them."""
    from ase.data import atomic_masses

    if found.masses is not None:
        return found.masses

    def skew(masses: Array) -> float:
        return min(_normalised(m, masses)[1] for m in (moves, moves / np.sqrt(masses)[:, None]))

    return min((setup.masses, atomic_masses[setup.numbers]), key=skew)


def _refuse_rigid(modes: Modes, masses: Array, positions: Array) -> None:
    """A vibration neither shifts nor turns a structure, unless some atoms were held fixed."""
    sizes = np.abs(modes.shapes).max(axis=(0, 2))
    if sizes.min() < 1e-3 * sizes.max() and len(modes.frequencies) <= 3 * np.count_nonzero(sizes):
        return
    internal = internal_motions(positions, masses, np.ones(positions.shape, bool))
    weighted = (modes.shapes * np.sqrt(masses)[:, None]).reshape(len(modes.shapes), -1)
    # Programs that do not project leave some turning in their softest modes.
    shares = (1 - np.square(weighted @ internal).sum(axis=1)) * (modes.frequencies > _SOFT)
    if shares.max() > _RIGID:
        line = modes.frequencies[shares.argmax()] / PER_CM
        raise InputError(
            f"{shares.max():.0%} of its mode at {line:.0f}/cm "
            "shifts or turns the whole structure, so its displacements are not in the order or in "
            "the frame of its atoms; give a Molden file of them"
        )


def _with_isotopes(modes: Modes, masses: Array, setup: Setup) -> Modes:
    """A full set of modes gives back the force constants, which do not depend on the masses."""
    weighted = (modes.shapes * masses[:, None]).reshape(len(modes.shapes), -1)
    squares = AMU * modes.frequencies * np.abs(modes.frequencies)
    hessian = (weighted.T * squares @ weighted).reshape(2 * setup.positions.shape)
    free = np.ones(setup.positions.shape, bool)
    return normal_modes(-hessian, setup.positions * ANGSTROM, setup.masses, free)


def _fitted(found: ForeignModes, setup: Setup, key: str) -> Chosen[Modes]:
    moving = np.abs(found.displacements).max(axis=(1, 2)) > 0  # Some list rigid motions as zeros.
    found = replace(
        found,
        frequencies_per_cm=found.frequencies_per_cm[moving],
        displacements=found.displacements[moving],
    )
    if not moving.any():
        raise InputError("none of its modes moves an atom")
    moves, positions, remarks = _turned(found, setup, key)
    roots = np.sqrt(masses := _masses_of(found, moves, setup))[:, None]
    (shapes, skew), (unweighted, other) = (_normalised(m, masses) for m in (moves, moves / roots))
    if other < min(skew / 3, _SKEW) and skew > _SKEW / 2:
        remarks += Remarks.row(
            "modes", "their displacements are taken as weighted by the roots of the masses"
        )
        shapes, skew = unweighted, other
    kept = np.argsort(found.frequencies_per_cm, kind="stable")
    internal = internal_motions(positions, masses, np.ones(shapes.shape[1:], bool))
    if len(shapes) == internal.shape[0]:  # The shifts and turns are among them.
        shares = np.square((shapes * roots).reshape(len(shapes), -1) @ internal).sum(axis=1)
        kept = kept[np.isin(kept, np.argsort(shares)[len(shapes) - internal.shape[1] :])]
    if (skew := _normalised(shapes[kept], masses)[1]) > _SKEW:
        raise InputError(
            f"two of its modes overlap by {skew:.2f}, so they belong to other masses or to other "
            "atoms; give the structure the isotopes that they were computed with"
        )
    modes = Modes(found.frequencies_per_cm[kept] * PER_CM, shapes[kept], 0.0)
    _refuse_rigid(modes, masses, positions)
    assert setup.structure
    change = np.abs(masses / setup.masses - 1).max()
    if setup.structure.natural_centre is None:  # The structure states no isotopes.
        if change > _OTHER_ISOTOPES:
            remarks += Remarks.row("masses", "those of the modes' source, which has isotopes")
    elif change > 1e-3 and len(kept) >= internal.shape[1]:
        remarks += Remarks.row("masses", "the structure's, with which the modes are weighted again")
        return Chosen(_with_isotopes(modes, masses, setup), remarks=remarks)
    elif change > _OTHER_ISOTOPES:
        raise InputError(
            "its masses are not the structure's, and only a full set can be given others"
        )
    if len(kept) < internal.shape[1]:
        remarks += Remarks.warning(
            f"{key}: it has {len(kept)} modes, and the free structure has {internal.shape[1]}; "
            "the others are left out"
        )
    return Chosen(modes, remarks=remarks)


def load_modes(
    given: Any, key: str, setup: Setup, context: Context, *, most_rounded: int = 6
) -> Chosen[Modes | None]:
    """Displacements of two decimals serve a molecule of up to `most_rounded` atoms."""
    if given is None:
        return Chosen(None)
    try:
        _check_atoms(found := _read(given, context), setup)
        _refuse_rounded(found.displacements, most_rounded)
        modes = _fitted(found, setup, key)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    source = given if isinstance(given, str) else f"an object, from {found.origin}"
    remarks = Remarks.row("modes", f"{len(modes.value.frequencies)}, from {found.origin}")
    return Chosen(modes.value, remarks=modes.remarks + remarks + Remarks.value(key, source))
