"""The make-up of the states as a result."""

import numpy as np

from ...drivers.files.excited_states import ExcitedStates
from ...excited.makeup import HIGHER
from ...inputs.orbitals import orbital_name
from ...kohn_sham.hamiltonian import Hamiltonian
from ...run.results import Result
from ...text import numbered
from ..orbitals import add_orbital, report_empty_levels

NATURAL = "natural_"  # before the name of a natural transition orbital
_MOSTLY = 0.5


def _in_words(spin: int, below: int, above: int, weight: float, has_spin: bool) -> str:
    target = "higher" if above == HIGHER else orbital_name(above).upper()
    source, word = orbital_name(-1 - below).upper(), (" up", " down")[spin] if has_spin else ""
    return f"{source} → {target}{word} {weight:.0%}"


def report_makeup(
    states: ExcitedStates, shown: list[int], hamiltonian: Hamiltonian, result: Result
) -> None:
    """`shown` are the states whose natural transition orbitals are wanted."""
    makeup, hybrid = states.makeup, hamiltonian.model.hybrid
    has_spin, rows = states.multiplicity is None, makeup["transitions"]
    if len(result.summary.get("empty_eigenvalues_eV", ())) < len(makeup.get("levels_0", ())):
        report_empty_levels(
            [makeup[name] for name in sorted(makeup) if name.startswith("levels")], has_spin, result
        )
    state, spin, below, above, weight = rows.T
    table = {"state": state, "below_homo": below, "above_lumo": above, "weight": weight}
    result.tables["transitions"] = table | ({"spin": 1 - 2 * spin} if has_spin else {})
    result.summary["main_transitions"] = [
        ", ".join(_in_words(*row[1:4].astype(int), row[4], has_spin) for row in rows[state == n])  # type: ignore[call-arg]
        for n in np.unique(state)
    ]
    for name, field in states.densities.items():
        if name.startswith(NATURAL) and int(name.split("_")[1]) in shown:
            add_orbital(name, field, hamiltonian.grid, result)
    if shown:
        names, chosen = ("state", "pair", "weight", "spin"), np.isin(makeup["natural"][:, 0], shown)
        result.tables["natural_orbitals"] = dict(
            zip(names[: 3 + has_spin], makeup["natural"][chosen].T, strict=False)
        )
    if (moved := makeup.get("charge_transfer")) is None:
        return
    result.summary["charge_transfer"], result.tables["excitations"]["charge_transfer"] = (
        moved.tolist(),
        moved,
    )
    flagged = (1 + np.flatnonzero(moved > _MOSTLY)).tolist()
    if flagged and not (hybrid and hybrid.is_long_ranged):
        result.warn(
            f"{numbered('state', flagged)}: most of the charge moves between fragments. Without "
            "exact exchange at long range such states lie far too low, often by over 1 eV; take "
            'system.functional = "lrc-wpbeh", or raise excitations.states to reach those within '
            "the fragments"
        )
