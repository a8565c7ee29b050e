"""Rough structures of a molecule from its graph, by RDKit, and whether a structure has that graph.

Lengths are in Å. A `molecule` is RDKit's, with its hydrogens.
"""

from typing import Any

import numpy as np

from ..aliases import Array
from .bonds import find_bonds

_EMBEDDINGS = 20
_NONMETALS = (1, 5, 6, 7, 8, 9, 14, 15, 16, 17, 33, 34, 35, 53)
_ALIKE = 0.02  # in the rms of the sorted distances between the atoms of two structures
_SHORTEST, _LONGEST = 0.66, 1.36  # a bond over its covalent radii; N₂ has 0.77 and F₂ 1.24


def _with(molecule: Any, positions: Array) -> Any:
    from rdkit import Chem

    copy, conformer = Chem.Mol(molecule), Chem.Conformer(len(positions))
    conformer.SetPositions(positions)
    copy.RemoveAllConformers()
    copy.AddConformer(conformer)
    return copy


def _drawn_flat(molecule: Any) -> Array:
    """Distance geometry folds a large conjugated ring, and makes a metal in it tetrahedral."""
    from rdkit import Chem
    from rdkit.Chem import rdCoordGen

    heavy = Chem.RemoveHs(molecule)
    rdCoordGen.AddCoords(heavy)
    flat = heavy.GetConformer().GetPositions()
    ends = np.array([[bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()] for bond in heavy.GetBonds()])
    flat *= 1.42 / np.median(np.linalg.norm(flat[ends[:, 0]] - flat[ends[:, 1]], axis=1))
    flat[:, 2] = np.random.default_rng(0).normal(0, 0.02, len(flat))  # It may still want to bend.
    whole = Chem.AddHs(_with(heavy, flat), addCoords=True)
    return np.asarray(whole.GetConformer().GetPositions()[[*whole.GetSubstructMatch(molecule)]])


def _by_force_field(molecule: Any, positions: Array) -> tuple[float, Array]:
    """Return the energy and the positions at a minimum; without parameters, those as they are."""
    from rdkit.Chem import AllChem

    placed = _with(molecule, positions)
    if not AllChem.MMFFHasAllMoleculeParams(placed):
        return 0.0, positions
    ((_, energy),) = AllChem.MMFFOptimizeMoleculeConfs(placed, maxIters=2000)
    return energy, placed.GetConformer().GetPositions()


def rough_structures(molecule: Any, count: int) -> list[Array]:
    """Return up to so many distinct ones, with the most promising first, and a flat one too if
    the molecule has rings."""
    from rdkit import Chem
    from rdkit.Chem import AllChem
    from scipy.spatial.distance import pdist

    embedded, starts = Chem.Mol(molecule), list[Array]()
    for is_random in (False, True):
        if not embedded.GetNumConformers():
            AllChem.EmbedMultipleConfs(
                embedded, _EMBEDDINGS, randomSeed=1, useRandomCoords=is_random
            )
    found = [_by_force_field(molecule, each.GetPositions()) for each in embedded.GetConformers()]
    for _, positions in sorted(found, key=lambda pair: pair[0]):
        shape = np.sort(pdist(positions))
        misses = (np.linalg.norm(shape - np.sort(pdist(other))) for other in starts)
        if len(starts) < count and all(miss > _ALIKE * len(shape) ** 0.5 for miss in misses):
            starts.append(positions)
    if molecule.GetRingInfo().NumRings() > 1 and len(flat := _drawn_flat(molecule)):
        starts.insert(0, _by_force_field(molecule, flat)[1])
    return starts


def fault_of(molecule: Any, positions: Array) -> str:
    """Return how the structure differs from the molecule, if it does."""
    from ase.data import covalent_radii
    from rdkit import Chem

    atoms = [*molecule.GetAtoms()]
    numbers = np.array([atom.GetAtomicNum() for atom in atoms])
    radii = covalent_radii[numbers]

    def named(first: int, second: int) -> str:
        length = np.linalg.norm(positions[first] - positions[second])
        ends = (f"{n + 1} ({atoms[n].GetSymbol()})" for n in (first, second))
        return f"atoms {' and '.join(ends)} are {length:.2f} Å apart"

    for bond in molecule.GetBonds():
        ends = [bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()]
        share = np.linalg.norm(np.subtract(*positions[ends])) / radii[ends].sum()
        if not _SHORTEST < share < _LONGEST:
            return f"the bonded {named(*ends)}"
    for first, second in find_bonds(positions, 0.9 * radii)[0].tolist():
        are_nonmetals = np.isin(numbers[[first, second]], _NONMETALS).all()
        if are_nonmetals and not molecule.GetBondBetweenAtoms(first, second):
            return f"the unbonded {named(first, second)}"
    Chem.AssignStereochemistryFrom3D(placed := _with(molecule, positions))
    if not placed.HasSubstructMatch(molecule, useChirality=True):
        return "it is another stereoisomer"
    return ""
