"""Whether the walls of the grid raise the excited states."""

import numpy as np

from ...aliases import Array
from ...kohn_sham.states import Levels
from ...kohn_sham.systems import Model
from ...reports.limits import threshold_eV
from ...run.corrections import Doubt
from ...run.results import Result, add_doubt
from ...units import EV

_RAISED = 0.02 * EV
# The potential of an LDA or a GGA lacks its −1/r tail, and so does not hold a neutral system's
# states this near the threshold in any box. That of a cation has a tail, and so has a
# hybrid's with enough exact exchange at long range.
_BARELY_BOUND, _BARELY_BOUND_BY_A_TAIL = 0.75 * EV, 0.3 * EV


def check_walls(
    energies: Array, shifts: Array, model: Model, levels: Levels, result: Result
) -> None:
    """`shifts` are about what the walls add to each state's energy."""
    threshold = threshold_eV(result, levels) * EV
    is_cation = model.system.positive_charge > model.electrons + 0.5
    has_tail = is_cation or (model.hybrid and model.hybrid.is_long_ranged)
    top = threshold - (_BARELY_BOUND_BY_A_TAIL if has_tail else _BARELY_BOUND)
    is_raised, is_bound = shifts > _RAISED, energies < top

    def finding(states: Array) -> str:
        worst = int(np.argmax(shifts * states))
        return f"the walls raise state {worst + 1} by about {shifts[worst] / EV:.1g} eV"

    if model.box.spheres is not None and is_raised.any():
        add_doubt(result, Doubt("whole_box", finding(is_raised), ""))
    if (is_raised & is_bound).any():
        # The shift falls as exp(−2κ L). A Coulomb tail makes κ at the wall less than far away.
        kappa = np.sqrt(2 * (threshold - energies[is_raised & is_bound])) / 1.4
        more = (np.log(3 * shifts[is_raised & is_bound] / _RAISED) / (2 * kappa)).max()
        atoms = getattr(model.system, "positions", model.system.centre[None])
        room = model.box.depth(*atoms.T).min() - getattr(model.system, "radius", 0)
        factor = round(float(np.clip(1 + more / room, 1.2, 2.2)), 1)
        add_doubt(result, Doubt("vacuum", finding(is_bound), "enlarge grid.vacuum", factor))
    if energies[-1] > threshold:
        result.warn(f"states above {threshold / EV:.2f} eV can ionise, and depend on the box")
    elif (shifts * ~is_bound).max() > 2.5 * _RAISED:
        result.warn(
            f"{finding(~is_bound)}; states so near the ionisation threshold of "
            f"{threshold / EV:.2f} eV are barely bound with this functional, and depend on the box"
        )
