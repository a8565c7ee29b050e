"""From the ground state to the excited states, and to all that the result says of them."""

import numpy as np

from ...drivers.limits import threshold_eV
from ...drivers.lines import report_lines
from ...inputs.on_site import RYDBERG_EV
from ...kohn_sham.hamiltonian import Hamiltonian
from ...kohn_sham.states import GroundState
from ...response.monomer import Monomer
from ...run.results import Result
from ...run.session import Session
from ...timing import stopwatch
from ...units import ANGSTROM, EV
from ..orbitals import ShownOrbitals
from .makeup import report_makeup
from .photon_map import PhotonMap
from .slopes import LEVELS, SLOPES
from .states import StatesRequest, density_name, obtain_states
from .vibronic import Vibronic

_BRIGHT = 0.01


def analyse(
    request: StatesRequest,
    image: PhotonMap | None,
    vibronic: Vibronic | None,
    shown: ShownOrbitals,
    hamiltonian: Hamiltonian,
    ground: GroundState,
    session: Session,
    result: Result,
) -> None:
    log, states = session.log(), obtain_states(request, hamiltonian, ground, session)
    result.summary["multiplicity"] = states.multiplicity
    if (found := len(states.energies)) > request.count:
        log.write(
            f"excitations: {found} states are kept, so that the last degenerate level is whole"
        )
    if states.energies[-1] > (reach := states.reach):
        result.warn(
            f"the empty states are too few: they reach {reach / EV:.2f} eV above the highest "
            "occupied level, so a state above that may be missing; raise excitations.empty_states"
        )
    if states.energies[-1] > (threshold := threshold_eV(result, ground.levels) * EV):
        result.warn(f"states above {threshold / EV:.2f} eV can ionise, and depend on the box")
    elif request.warns_of_domain and states.energies[-1] > threshold - RYDBERG_EV * EV:
        result.warn(
            f"states above {threshold / EV - RYDBERG_EV:.2f} eV may be diffuse, and this domain "
            'can raise those by 0.05 eV or more; compare with grid.domain = "box"'
        )
    if states.monomer:
        report_monomer(states.monomer, result)
    else:
        report_lines(states.energies, np.zeros((found, 3)), result)
    if vibronic and session.ranks.is_root:
        vibronic.report(states.energies, states.makeup[SLOPES], states.makeup[LEVELS], result)
    shown.report(hamiltonian, ground, session, result)
    report_makeup(states, request.natural, hamiltonian.grid, result)
    for name in dict.fromkeys(density_name(*pair) for pair in request.densities):
        if (whole := hamiltonian.grid.gather(states.densities[name])) is not None:
            result.fields[f"transition_density_{name}_e_per_A3"] = whole * ANGSTROM**3
    if image:
        log.write("excitations: photon map")
        with stopwatch("photon map"):
            image.report(hamiltonian.grid, ground.levels, states, session, result)


def report_monomer(monomer: Monomer, result: Result) -> None:
    strengths, errors = monomer.oscillator_strengths, monomer.fit_errors[0, 1:]
    report_lines(monomer.energies_eV[1:] * EV, monomer.dipoles_eA[0, 1:] * ANGSTROM, result)
    result.monomer, result.summary["fit_errors"] = monomer, errors.tolist()
    result.tables["excitations"]["fit_error"] = errors
    if (worst := errors[strengths > _BRIGHT].max(initial=0)) > 0.3:
        result.warn(
            f"point charges miss {worst:.0%} of a bright transition's potential; near "
            "neighbours will feel that"
        )
