"""A monomer from PySCF's excited states."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ...aliases import Array
from ...errors import InputError
from ...excited.charges import (
    charge_sites,
    fit_charges,
    shell_points,
    symmetric,
    van_der_waals_radii,
)
from ...excited.monomer import Monomer, centre_of_charge
from ...units import ANGSTROM, EV

_POINTS_AT_ONCE = 100


def _density_matrices(solved: Any) -> Array:
    """Eq. 15-17 in the atomic orbitals, for the pairs k ≤ l."""
    scf = solved._scf
    occupied, empty = scf.mo_coeff[:, scf.mo_occ > 0], scf.mo_coeff[:, scf.mo_occ == 0]
    # PySCF normalises X² − Y² to a half.
    responses = np.sqrt(2) * np.array([x + y for x, y in solved.xy])
    # Eq. 13 holds only without exact exchange; the nearest orthonormal set to X holds always.
    left, _, right = np.linalg.svd(np.array([x.ravel() for x, _ in solved.xy]), full_matrices=False)
    amplitudes = (left @ right).reshape(responses.shape)
    ground = 2 * occupied @ occupied.T
    matrices = [ground, *(np.sqrt(2) * occupied @ response @ empty.T for response in responses)]
    for k, first in enumerate(amplitudes):
        for l, second in enumerate(amplitudes[k:], k):
            change = empty @ first.T @ second @ empty.T - occupied @ first @ second.T @ occupied.T
            matrices.append(change + (k == l) * ground)
    return np.array(matrices).reshape(len(matrices), -1)


def monomer_from_pyscf(solved: Any, hydrogens: bool = True) -> Monomer:
    """Make a monomer from excited states that PySCF has computed.

    Parameters
    ----------
    solved : pyscf.tdscf object
        A converged TDDFT or TDA calculation of the singlets of a closed shell.
    hydrogens : bool
        Whether hydrogen atoms carry charges too.

    Returns
    -------
    Monomer
        Its charges are fitted to the potentials of the states and their transitions.

    Examples
    --------
    >>> from pyscf import gto  # doctest: +SKIP
    >>> ground = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g").RKS().run()  # doctest: +SKIP
    >>> monomer = tdks.monomer_from_pyscf(ground.TDA().run(nstates=3))  # doctest: +SKIP
    """
    scf = getattr(solved, "_scf", None)
    if scf is None or getattr(solved, "xy", None) is None:
        raise InputError("give a PySCF TDDFT or TDA object, after its kernel() has run")
    closed = np.ndim(scf.mo_occ) == 1 and set(scf.mo_occ) <= {0, 2}
    if not (closed and solved.singlet) or getattr(solved, "frozen", None):
        raise InputError(
            "only singlets of a restricted closed shell, with no frozen orbital, make a monomer"
        )
    if not (scf.converged and np.all(solved.converged)):
        raise InputError("PySCF's calculation has not converged; raise its max_cycle")

    molecule, states = scf.mol, len(solved.e) + 1
    positions, nuclei = molecule.atom_coords(), molecule.atom_charges()
    numbers = nuclei + np.array([molecule.atom_nelec_core(atom) for atom in range(molecule.natm)])
    centre = centre_of_charge(numbers, positions)
    points = shell_points(positions, van_der_waals_radii(numbers), centre)

    matrices, diagonal = _density_matrices(solved), np.eye(states)[np.triu_indices(states)]
    potentials = np.outer(diagonal, 1 / cdist(points, positions) @ nuclei)
    for start in range(0, len(points), _POINTS_AT_ONCE):
        some = points[start : start + _POINTS_AT_ONCE]
        integrals = molecule.intor("int1e_grids", grids=some).reshape(len(some), -1)
        potentials[:, start : start + _POINTS_AT_ONCE] -= matrices @ integrals.T
    with molecule.with_common_orig(centre):
        electronic = matrices @ molecule.intor("int1e_r").reshape(3, -1).T
    dipoles = np.outer(diagonal, nuclei @ (positions - centre)) - electronic

    if not hydrogens and (numbers == 1).all():
        raise InputError("hydrogens: without them no atom is left; keep them")
    sites = charge_sites(positions[(numbers > 1) | hydrogens])
    fit = fit_charges(
        sites, points, potentials, np.column_stack([molecule.charge * diagonal, dipoles]), centre
    )
    method = (
        f"PySCF {type(solved).__name__}, {getattr(scf, 'xc', 'Hartree-Fock')}, {molecule.basis}"
    )
    return Monomer(
        np.append(0, solved.e) / EV,
        sites / ANGSTROM,
        symmetric(fit.charges, states),
        atomic_numbers=numbers,
        atom_positions_A=positions / ANGSTROM,
        fit_errors=symmetric(fit.errors, states),
        method=method[:200],
    )
