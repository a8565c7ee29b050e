"""What a structure states besides its atoms: in ASE's Atoms, and in the keys of extended XYZ."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..aliases import Array
from .frame import Frame, Misread

# Each key's value less this number is the up minus the down electrons.
_SPIN_KEYS = {
    **dict.fromkeys(["multiplicity", "spin_multiplicity", "mult"], 1),
    **dict.fromkeys(["uhf", "unpaired", "magmom", "total_magmom"], 0),
}
_CHARGE_KEYS = ("charge", "total_charge", "net_charge", "chrg")
KEYS = (*_CHARGE_KEYS, *_SPIN_KEYS, "spin")
_BY_ATOM = {
    "masses": ("masses", "mass"),
    "charges": ("initial_charges", "charges", "charge"),
    "moments": ("initial_magmoms", "magmoms"),
}
_ALONG_AXES = ("FixAtoms", "FixCartesian", "FixScaled", "FixedLine", "FixedPlane")


def read_keys(frame: Frame, keys: Mapping[str, Any]) -> None:
    """The net charge and the spin."""
    numbers = {}
    for key, value in keys.items():
        if (key := str(key).lower()) in _SPIN_KEYS and str(value).lower() == "auto":
            frame.is_spin_open = True
        elif key in KEYS:
            try:
                numbers[key] = float(value)
            except (TypeError, ValueError):
                problem = f"its {key}, {value!r:.20}, is not a number; correct it"
                if key in _CHARGE_KEYS:
                    frame.refusal = problem
                else:
                    frame.spin_problem = f"the structure cannot tell: {problem}"
    frame.charge = next((numbers[key] for key in _CHARGE_KEYS if key in numbers), None)
    moments = (numbers[key] - offset for key, offset in _SPIN_KEYS.items() if key in numbers)
    frame.moment = next(moments, None)
    if numbers.get("spin") and frame.moment is None:
        frame.spin_problem = (
            f"the structure's spin={numbers['spin']:g} may mean S, 2S or 2S + 1; set it, or state "
            "the structure's multiplicity"
        )


def read_columns(frame: Frame, columns: Mapping[str, Array]) -> None:
    """Masses, charges, moments, constraints and velocities, by ASE's names for them."""
    for name, spellings in _BY_ATOM.items():
        if (
            values := next(
                (columns[spelling] for spelling in spellings if spelling in columns), None
            )
        ) is None:
            continue
        values = np.reshape(values, (len(frame.symbols), -1)).astype(float)
        if not np.isfinite(values).all():
            raise Misread(f"one of its {name} is not a number; correct it")
        if values.shape[1] == 3:  # vectors, which count along the longest
            longest = values[np.linalg.norm(values, axis=1).argmax()]
            if np.abs(np.cross(values, longest)).max() > 1e-6:
                frame.warnings.append(f"its {name} are not collinear; the parts along one are used")
            values = values @ longest[:, None] / (np.linalg.norm(longest) or 1)
        getattr(frame, name).update(enumerate(values[:, 0].tolist()))
    for atom, moves in enumerate(columns.get("move_mask", ())):
        frame.fix(atom, np.resize(np.logical_not(moves), 3))
    speeds = ("momenta", "velocities", "velo", "vel")
    frame.has_velocities = any(np.any(columns.get(name, 0)) for name in speeds)
    if np.any(momenta := columns.get("momenta", 0)) and np.shape(momenta) == (
        len(frame.symbols),
        3,
    ):
        frame.momenta = np.array(momenta, float)


def _read_constraint(frame: Frame, constraint: Any, atoms: Any) -> None:
    """What it leaves of a force along each axis shows whether it holds whole axes."""
    if (name := type(constraint).__name__) not in _ALONG_AXES:
        frame.other_constraints.append(name)
        return
    left = np.eye(3)[:, None] + np.zeros((len(atoms), 3))
    for forces in left:
        constraint.adjust_forces(atoms, forces)
    for atom in np.atleast_1d(constraint.index).tolist():
        is_free = np.diag(left[:, atom]) > 0.5
        if np.allclose(left[:, atom], np.diag(is_free), atol=1e-6):
            frame.fix(atom % len(atoms), ~is_free)
        else:
            frame.other_constraints.append(f"{name} along a slanted direction")


def frame_of_atoms(atoms: Any, results: Mapping[str, Any] | None = None) -> Frame:
    """`results` are those that a file has stored with it."""
    frame, results = Frame(list(atoms.symbols), atoms.positions), results or {}
    frame.lattice = np.array(atoms.cell)[atoms.pbc]
    read_keys(frame, {**results, **atoms.info})
    read_columns(frame, {**results, **atoms.arrays})
    for constraint in atoms.constraints:
        _read_constraint(frame, constraint, atoms)
    return frame
