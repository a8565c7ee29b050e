"""The charge and the spin of a run: from its input, or else as its structure states them."""

from dataclasses import dataclass

import numpy as np

from ...aliases import Array
from ...errors import InputError
from ...inputs.schema import AtomsTable, SystemTable
from ...kohn_sham.spin import Moment
from ...run.folder import Physics
from ...run.plan import Context, Notes
from ...structures.structure import Structure


@dataclass(frozen=True)
class Electrons:
    count: float
    charge: float
    moment: Moment
    start_moments: Array | None  # of each atom


def keeps_earlier_reading(context: Context, what: str, notes: Notes) -> bool:
    """Up to format 4 a run dropped what its structure states. It is resumed as it began."""
    if is_earlier := bool(context.saved) and context.saved_format <= 4:
        notes.warnings.append(
            f"this run began in a release that dropped the structure's {what}, and goes on "
            "without; start again with --overwrite"
        )
    return is_earlier


def net_charge(
    system: AtomsTable, structure: Structure | None, context: Context, notes: Notes
) -> float:
    charge, stated = system.charge, structure.charge if structure else None
    if stated and "charge" in system.model_fields_set:
        if stated != charge:
            notes.show(
                "charge", f"{charge:+g} from the input, in place of the structure's {stated:+g}"
            )
    elif stated and not keeps_earlier_reading(context, "charge", notes):
        notes.show("charge", f"{(charge := stated):+g}, as the structure states")
        notes.origins["system.charge"] = "system.structure"
    notes.settle("system.charge", charge)
    return charge


def _fits(moment: float, electrons: float) -> bool:
    return abs(moment) <= electrons and bool(electrons % 1 or not (electrons + moment) % 2)


def _check_moment(moment: float, electrons: float) -> None:
    if abs(moment) > electrons:
        raise InputError(
            f"system.spin: there are only {electrons:g} electrons; choose a smaller one"
        )
    if not _fits(moment, electrons):
        least = int(electrons % 2)
        raise InputError(
            f"system.spin: it is the up minus the down electrons, not S or 2S + 1; with "
            f'{electrons:g} electrons use {least}, {least + 2} and so on, or "auto"'
        )


def _given_spin(system: SystemTable, atoms: int, electrons: float) -> tuple[Moment, Array]:
    """Return the spin of an input with `moments`."""
    moments = np.array(system.moments)
    if len(moments) != atoms:
        raise InputError(f"system.moments: give one for each of the {atoms} atoms")
    if system.spin is None:
        total = round(float(moments.sum()), 9)
        return total if _fits(total, electrons) else "auto", moments
    if system.spin == "none" or (system.spin != "auto" and abs(moments.sum() - system.spin) > 0.5):
        raise InputError(f"system.moments: they add up to {moments.sum():g}; match system.spin")
    return system.spin, moments


def _stated_spin(
    system: SystemTable, structure: Structure, electrons: float, context: Context, notes: Notes
) -> tuple[Moment, Array | None]:
    """Return the spin of a structure that states a moment.

    A sum that no state can have is a mere guess.
    """
    given, stated, moments = system.spin, structure.moment or 0.0, structure.moments
    if given is None and structure.is_spin_open:
        return "auto", None
    if given == "none" or given not in (None, "auto", stated):
        notes.show("moment", f"as in the input, in place of the structure's {stated:g}")
        return None if given == "none" else given, None
    if (given is None or moments is not None) and keeps_earlier_reading(context, "spin", notes):
        return given, None
    if given is None and not _fits(stated, electrons) and moments is None:
        if "charge" in system.model_fields_set and system.charge != (structure.charge or 0):
            return None, None  # It was that of another charge.
        raise InputError(
            f"system.spin: is missing, and the structure states the multiplicity {stated + 1:g}, "
            f'which {electrons:g} electrons cannot have; set it, or "auto"'
        )
    notes.show(
        "moment", f"the structure states {stated:g}" + ", atom by atom" * (moments is not None)
    )
    notes.origins |= dict.fromkeys(
        ["system.moments", *["system.spin"] * (given is None)], "system.structure"
    )
    return given if given is not None else stated if _fits(stated, electrons) else "auto", moments


def _default_spin(electrons: float, earlier: Physics, notes: Notes) -> Moment:
    """An even count starts without spin, and gets it if its shell turns out to be open."""
    if notes.corrections.spin:
        return "auto"
    if electrons % 2 and (not earlier or "system.spin" in earlier):  # Saved work may have none.
        return "auto"
    notes.defaults.add("spin")
    return None


def count_electrons(
    positive_charge: float,
    system: SystemTable,
    structure: Structure | None,
    earlier: Physics,
    context: Context,
    notes: Notes,
) -> Electrons:
    electrons = positive_charge - (charge := net_charge(system, structure, context, notes))
    if not 0.1 <= electrons <= 2 * positive_charge:
        raise InputError(
            f"system.charge: {charge:g} leaves {electrons:g} electrons; choose a smaller charge"
        )
    moment: Moment = None if system.spin == "none" else system.spin
    moments = None
    if structure and system.moments:
        moment, moments = _given_spin(system, len(structure.symbols), electrons)
    elif structure and structure.spin_problem and system.spin is None:
        raise InputError(f"system.spin: is missing, and {structure.spin_problem}")
    elif structure and structure.states_spin:
        moment, moments = _stated_spin(system, structure, electrons, context, notes)
    if structure and moment is None and system.spin is None:
        moment = _default_spin(electrons, earlier, notes)
    if isinstance(moment, float):
        _check_moment(moment, electrons)
    if moments is not None:
        notes.settle("system.moments", moments.tolist())
    if moment is not None:
        notes.settle("system.spin", moment)
        notes.show("spin", "automatic" if moment == "auto" else f"up − down = {moment:g}")
    elif electrons % 2 and system.spin is None:
        notes.warnings.append(
            f"the electron count, {electrons:g}, is odd or fractional; it is treated without spin, "
            'with fractional occupations. For spin, set system.spin = "auto"'
        )
    return Electrons(electrons, charge, moment, moments)
