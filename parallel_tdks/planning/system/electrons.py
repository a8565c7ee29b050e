"""The charge and the spin of a run: from its input, or else as its structure states them."""

from dataclasses import dataclass, field

import numpy as np

from ...aliases import Array
from ...errors import InputError
from ...inputs.schema import AtomsTable, SystemTable
from ...kohn_sham.spin import Moment
from ...run.corrections import Corrections
from ...run.identity import Identity
from ...run.plan import Chosen, Planned, settled
from ...run.remarks import Remarks
from ...structures.metals import is_metal_particle
from ...structures.structure import Structure


@dataclass(frozen=True)
class Electrons(Planned):
    count: float
    charge: float
    moment: Moment
    start_moments: Array | None  # of each atom

    @property
    def are_unpaired(self) -> bool:
        """Return whether that is known before the ground state is."""
        if self.moment is None:
            return False
        is_stated = self.moment not in (0, "auto") or self.start_moments is not None
        return is_stated or bool(self.count % 2)


@dataclass(frozen=True)
class _Spin:
    moment: Moment
    of_atoms: Array | None = None
    remarks: Remarks = field(default_factory=Remarks)
    is_idle: bool = False


def net_charge(system: AtomsTable, structure: Structure | None) -> Chosen[float]:
    charge, stated, remarks = system.charge, structure.charge if structure else None, Remarks()
    if stated and "charge" not in system.model_fields_set:
        charge = stated
        remarks = Remarks.row("charge", f"{charge:+g}, as the structure states")
        remarks += Remarks.origin("system.charge", "system.structure")
    elif stated and stated != charge:
        text = f"{charge:+g} from the input, in place of the structure's {stated:+g}"
        remarks = Remarks.row("charge", text)
    return Chosen(charge, remarks=remarks).after(settled({"system.charge": charge}))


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


def _given_spin(system: SystemTable, atoms: int, electrons: float) -> _Spin:
    """Return the spin of an input with `moments`."""
    moments = np.array(system.moments)
    if len(moments) != atoms:
        raise InputError(f"system.moments: give one for each of the {atoms} atoms")
    if system.spin is None:
        total = round(float(moments.sum()), 9)
        return _Spin(total if _fits(total, electrons) else "auto", moments)
    if system.spin == "none" or (system.spin != "auto" and abs(moments.sum() - system.spin) > 0.5):
        raise InputError(f"system.moments: they add up to {moments.sum():g}; match system.spin")
    return _Spin(system.spin, moments)


def _stated_spin(system: SystemTable, structure: Structure, electrons: float) -> _Spin:
    """Return the spin of a structure that states a moment.

    Moments of atoms whose sum no state can have are taken as a first guess.
    """
    given, stated, moments = system.spin, structure.moment or 0.0, structure.moments
    if given is None and structure.is_spin_open:
        return _Spin("auto")
    if given == "none" or given not in (None, "auto", stated):
        text = f"as in the input, in place of the structure's {stated:g}"
        return _Spin(None if given == "none" else given, remarks=Remarks.row("moment", text))
    if given is None and not _fits(stated, electrons) and moments is None:
        if "charge" in system.model_fields_set and system.charge != (structure.charge or 0):
            return _Spin(None)  # It was that of another charge.
        raise InputError(
            f"system.spin: is missing, and the structure states the multiplicity {stated + 1:g}, "
            f'which {electrons:g} electrons cannot have; set it, or "auto"'
        )
    how = "" if moments is None else ", atom by atom"
    remarks = Remarks.row("moment", f"the structure states {stated:g}{how}")
    remarks += Remarks.origin("system.moments", "system.structure")
    if given is not None:
        return _Spin(given, moments, remarks)
    remarks += Remarks.origin("system.spin", "system.structure")
    return _Spin(stated if _fits(stated, electrons) else "auto", moments, remarks)


def _spin(
    system: SystemTable,
    structure: Structure | None,
    electrons: float,
    corrections: Corrections,
    *,
    needs_spin: bool,
) -> _Spin:
    spin = _Spin(None if system.spin == "none" else system.spin)
    if not structure:
        return spin
    if system.moments:
        return _given_spin(system, len(structure.symbols), electrons)
    if structure.spin_problem and system.spin is None:
        raise InputError(f"system.spin: is missing, and {structure.spin_problem}")
    if structure.states_spin:
        spin = _stated_spin(system, structure, electrons)
    if spin.moment is not None or system.spin is not None:
        return spin
    if not needs_spin and not corrections.spin and is_metal_particle(structure.symbols):
        text = "none, since it hardly changes how a particle of this metal answers to light"
        return _Spin(None, remarks=Remarks.row("spin", text), is_idle=True)
    if electrons % 2 or corrections.spin:
        return _Spin("auto")
    # An even count starts without spin, and gets it if its shell turns out to be open.
    return _Spin(None, remarks=Remarks.default("spin"))


def count_electrons(
    positive_charge: float,
    system: SystemTable,
    structure: Structure | None,
    corrections: Corrections,
    *,
    needs_spin: bool = True,
) -> Electrons:
    charge = net_charge(system, structure)
    count = positive_charge - charge.value
    if not 0.1 <= count <= 2 * positive_charge:
        raise InputError(
            f"system.charge: {charge.value:g} leaves {count:g} electrons; choose a smaller charge"
        )
    spin = _spin(system, structure, count, corrections, needs_spin=needs_spin)
    values: Identity = {}
    moment, remarks = spin.moment, spin.remarks
    if isinstance(moment, float):
        _check_moment(moment, count)
    if spin.of_atoms is not None:
        values["system.moments"] = spin.of_atoms.tolist()
    if moment is not None:
        values["system.spin"] = moment
        remarks += Remarks.row(
            "spin", "automatic" if moment == "auto" else f"up − down = {moment:g}"
        )
    elif count % 2 and system.spin is None and not spin.is_idle:
        remarks += Remarks.warning(
            f"the electron count, {count:g}, is odd or fractional; it is treated without spin, "
            'with fractional occupations. For spin, set system.spin = "auto"'
        )
    electrons = Electrons(count, charge.value, moment, spin.of_atoms, remarks=remarks)
    return electrons.after(charge, settled(values))
