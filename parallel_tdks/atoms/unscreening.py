"""From the potential that a pseudo-atom's electrons feel to that of its bare ion."""

import numpy as np

from ..aliases import Array
from ..functionals.names import Functional
from .all_electron import Atom, shells_of, spherical_density
from .elements import Shell
from .exchange_correlation import screening_potential
from .matching import smooth_inside
from .pseudopotential import resample, resample_local


def unscreened(
    atom: Atom,
    screened: Array,
    orbitals: dict[Shell, Array],
    functional: Functional,
    core_radius: float | None,
) -> tuple[Array, Array | None]:
    """Return the local potential and the partial core, on `RADII`.

    That core is the true one, made smooth where it exceeds the valence density or lies within
    `core_radius`. Without a radius there is none.
    """
    r, electrons = atom.mesh.r, {shell: atom.occupations[shell] for shell in orbitals}
    density = spherical_density(r, orbitals, electrons)
    core = np.zeros_like(r)
    if core_radius is not None:
        inner = {shell: n for shell, n in atom.occupations.items() if shell not in orbitals}
        core = spherical_density(r, atom.orbitals, inner)
        core = smooth_inside(r, core, int(np.flatnonzero((core > density) | (r < core_radius))[-1]))
    local = screened - screening_potential(
        r,
        density + core,
        atom.mesh.hartree(density),
        functional,
        shells_of(r, orbitals, electrons, atom.levels),
    )
    return resample_local(
        r, local, sum(electrons.values())
    ), None if core_radius is None else resample(r, core)
