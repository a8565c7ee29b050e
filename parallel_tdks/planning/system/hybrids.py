"""The choices and the limits that go with a hybrid functional."""

from ...errors import InputError
from ...functionals.hybrids import Hybrid, is_hybrid
from ...functionals.names import missing_parts, title_of
from ...inputs.schema import SystemTable
from ...run.plan import Chosen, settled
from ...run.remarks import Remarks
from .electrons import Electrons


def _with_range(name: str, asked: float | str | None) -> Hybrid:
    if not (is_hybrid(name) and Hybrid(name).exchange[1]) and asked:
        raise InputError(
            "system.range_separation: this functional has no ranges; remove this key, or take one "
            'such as "lrc-wpbeh"'
        )
    hybrid = Hybrid(name, None if isinstance(asked, str) else asked, isinstance(asked, str))
    try:
        if asked:
            _ = hybrid.with_omega(hybrid.omega or hybrid.exchange[2]).rest
    except ValueError as error:
        raise InputError(f"system.range_separation: {error}; remove this key") from None
    return hybrid


def choose_hybrid(table: SystemTable, electrons: Electrons) -> Chosen[Hybrid] | None:
    hybrid = _with_range(name := table.functional or "", table.range_separation)
    if not is_hybrid(name):
        return None
    if electrons.count % (2 if electrons.moment is None else 1) or (
        isinstance(electrons.moment, float) and electrons.moment % 1
    ):
        raise InputError(
            f"system.functional: a hybrid needs whole occupations, which {electrons.count:g} "
            'electrons cannot have here; give a whole system.charge, and system.spin = "auto"'
        )
    if hybrid.is_tuned and electrons.count < 2:
        raise InputError("system.range_separation: one electron leaves no ion to tune it by")
    remarks = Remarks.row("functional", f"{title_of(name)}, with the pseudopotentials of PBE")
    remarks += Remarks.warning(*(f"system.functional: {gap}" for gap in missing_parts(name)))
    values = {"system.functional": name, "system.range_separation": table.range_separation}
    stated = settled({key: value for key, value in values.items() if value})
    return Chosen(hybrid, remarks=remarks).after(stated)
