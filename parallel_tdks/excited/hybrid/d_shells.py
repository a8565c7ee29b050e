"""How much of an orbital or of a state lies in the 3d shell of a metal.

Under a hybrid that shell's levels lie up to 0.5 eV too high, on the grids of the optical tasks.
"""

import numpy as np

from ...aliases import Array
from ...atoms.elements import atomic_number
from ...atoms.pseudo_atom import solve_pseudo_atom
from ...atoms.pseudopotential import RADII
from ...atoms.sampling import real_harmonics
from ...errors import ComputationError
from ...grid.folded.orbitals import Orbitals
from ...kohn_sham.systems import Model, Molecule
from ...units import EV
from ..casida import Excitations

TOO_MUCH = 0.5  # It can make an error of 0.25 eV.
_KRYPTON = 36
_REACH = 4.0  # in bohr


def d_amounts(model: Model, functions: Orbitals) -> Array:
    """Return the overlaps [function, 3d orbital of an atom]."""
    found = [np.zeros((len(functions), 0))]
    molecule = model.system if isinstance(model.system, Molecule) else None
    for species, position in (
        zip(molecule.species, molecule.positions, strict=True) if molecule else ()
    ):
        if not species.electrons()[2] or atomic_number(species.symbol) > _KRYPTON:
            continue
        state = next(s for s in solve_pseudo_atom(species, model.functional).states if s.l == 2)
        offsets, values = functions.near(position, _REACH)
        radial = np.interp(np.linalg.norm(offsets, axis=1), RADII, state.radial_function)
        sums = values @ (radial * real_harmonics(2, offsets)).T
        found.append(functions.grid.whole.integrate_sums(sums))
    return np.hstack(found)


def refuse_d_states(states: Excitations, matter: Array, hint: str) -> None:
    """Raise if one of the states that `matter` empties or fills a 3d shell."""
    pairs, shares = states.pairs, np.zeros((2, len(states.energies)))
    for each, amplitudes in zip(pairs.sets, pairs.by_spin(states.amplitudes), strict=True):
        holes, particles = (
            d_amounts(pairs.hamiltonian.model, o) for o in (each.occupied, each.empty)
        )
        shares[0] += np.square(amplitudes.mT @ holes).sum(axis=(1, 2))
        shares[1] += np.square(amplitudes @ particles).sum(axis=(1, 2))
    if (worst := pairs.grid.ranks.broadcast(shares.max(axis=0) * matter)).max() > TOO_MUCH:
        first = int(np.argmax(worst > TOO_MUCH))
        raise ComputationError(
            f"state {first + 1}, at {states.energies[first] / EV:.2f} eV, draws {worst[first]:.0%} "
            "on a metal's 3d shell, which a hybrid puts up to 0.5 eV too high with these "
            f"pseudopotentials; {hint if first else 'use PBE'}"
        )
