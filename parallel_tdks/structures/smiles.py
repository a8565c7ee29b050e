"""A first structure from a SMILES string, by RDKit's distance geometry and force fields."""

from typing import Any

from ..errors import InputError

_MOST_LETTERS, _MOST_ATOMS = 2000, 300


def from_smiles(smiles: str) -> Any:
    """Build a molecule from its SMILES string. It needs the extra "smiles".

    Parameters
    ----------
    smiles : str
        It describes one molecule, with its charge, radicals and isotopes.

    Returns
    -------
    ase.Atoms
        It is one conformer as a force field has it, so relax it before you trust its lines.

    Examples
    --------
    >>> tdks.from_smiles("C=O").get_chemical_formula()
    'CH2O'
    """
    try:
        from rdkit import Chem, rdBase
        from rdkit.Chem import AllChem
    except ImportError:
        raise InputError(
            'a SMILES string needs RDKit; run pip install "parallel_tdks[smiles]"'
        ) from None
    from ase import Atoms

    if not isinstance(smiles, str) or len(smiles) > _MOST_LETTERS or len(smiles.split()) != 1:
        raise InputError(f"a SMILES string is one word of up to {_MOST_LETTERS} characters")
    with rdBase.BlockLogs():
        if not (smiles.isascii() and (molecule := Chem.MolFromSmiles(smiles.strip()))):
            raise InputError(
                f"{smiles!r:.60} is no valid SMILES string; check its rings and valences"
            )
        molecule = Chem.AddHs(molecule)
        members = [*molecule.GetAtoms()]
        if len(Chem.GetMolFrags(molecule)) > 1 or not all(atom.GetAtomicNum() for atom in members):
            raise InputError(f"{smiles!r:.60} is not one whole molecule; give a structure file")
        if len(members) > _MOST_ATOMS:
            raise InputError(f"a SMILES string may have {_MOST_ATOMS} atoms; give a structure file")
        if AllChem.EmbedMolecule(molecule, randomSeed=1) < 0:
            raise InputError(f"RDKit finds no structure for {smiles!r:.60}; give a structure file")
        if AllChem.MMFFHasAllMoleculeParams(molecule):
            AllChem.MMFFOptimizeMolecule(molecule, maxIters=2000)
        elif AllChem.UFFHasAllMoleculeParams(molecule):
            AllChem.UFFOptimizeMolecule(molecule, maxIters=2000)
    atoms = Atoms([atom.GetAtomicNum() for atom in members], molecule.GetConformer().GetPositions())
    if any(atom.GetIsotope() for atom in members):
        atoms.set_masses([atom.GetMass() if atom.GetIsotope() else None for atom in members])
    if charge := Chem.GetFormalCharge(molecule):
        atoms.info["charge"] = charge
    if radicals := sum(atom.GetNumRadicalElectrons() for atom in members):
        atoms.info["multiplicity"] = radicals + 1
    return atoms
