"""A silver particle in GPAW's LCAO mode. It is run by the Python that has GPAW.

`ground-state` solves PBE's with the stock basis. `plasmon` prints the spectrum of GLLB-SC as JSON.
"""

import json
import sys

import numpy as np
from ase.io import read
from gpaw import GPAW, FermiDirac, Mixer, setup_paths
from gpaw.mpi import world

work, structure = sys.argv[1:]
atoms = read(structure)
atoms.center(vacuum=5)
settings = {"mode": "lcao", "h": 0.3, "setups": {"Ag": "11"}, "occupations": FermiDirac(0.01)}


def write_basis_with_5p() -> None:
    """The stock basis lacks the diffuse p function that a plasmon needs (Kuisma et al., Phys. Rev.
    B 91, 115431 (2015))."""
    from gpaw.atom.basis import BasisMaker

    eleven = {"core": "[Kr]", "rcut": 2.45}
    maker = BasisMaker.from_symbol("Ag", None, "GLLBSC", "11.with5p", generator_run_kwargs=eleven)
    functions = {"zetacount": 2, "polarizationcount": 0, "jvalues": [0, 1, 2]}
    maker.generate(**functions, energysplit=0.07, rcutmax=12.0).write_xml()


def plasmon() -> None:
    from gpaw.lcaotddft import LCAOTDDFT
    from gpaw.lcaotddft.dipolemomentwriter import DipoleMomentWriter
    from gpaw.tddft.spectrum import photoabsorption_spectrum

    if world.rank == 0:
        write_basis_with_5p()
    world.barrier()
    setup_paths.insert(0, ".")
    steady = {"occupations": FermiDirac(0.1), "mixer": Mixer(0.05, 7, 50)}
    atoms.calc = GPAW(
        **settings | steady,
        basis="with5p.dz",
        xc="GLLBSC:width=0.002",
        nbands=6 * len(atoms),
        symmetry="off",
        convergence={"density": 1e-5},
    )
    atoms.get_potential_energy()
    atoms.calc.write("ground.gpw", "all")
    propagation = LCAOTDDFT("ground.gpw", fxc="LDA")
    DipoleMomentWriter(propagation, "dipole.dat")
    propagation.absorption_kick([1e-5, 0, 0])
    propagation.propagate(40, 230)
    photoabsorption_spectrum("dipole.dat", "spectrum.dat", width=0.2, e_max=6, delta_e=0.01)
    if world.rank == 0:
        energies, strengths = np.loadtxt("spectrum.dat")[:, :2].T
        print(json.dumps({"energies_eV": energies.tolist(), "strengths": strengths.tolist()}))


if work == "plasmon":
    plasmon()
else:
    atoms.calc = GPAW(**settings, basis="dzp", xc="PBE")
    atoms.get_potential_energy()
