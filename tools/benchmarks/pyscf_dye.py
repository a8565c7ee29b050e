"""Zinc porphine's Q and B bands in PySCF, with the cheapest settings that give both, and here."""

import time

from ase.io import read
from threadpoolctl import threadpool_limits
from validation.common import with_pbe
from validation.porphine import lines_by_pyscf

from .common import print_table, whole_run


def pyscf() -> None:
    settings = with_pbe("zinc-porphine-absorption")
    now, ours = whole_run(settings, ranks=1)
    atoms, began = read(settings["system"]["structure"]), time.perf_counter()
    import pyscf.dft  # noqa: F401  The limit reaches only the libraries that are loaded.

    with threadpool_limits(1):
        energies, strengths = lines_by_pyscf(atoms, "def2-svp")
    theirs = time.perf_counter() - began
    rows = [
        ["parallel_tdks", ours.weak_peaks_eV[0], ours.peaks_eV[0], now, 1],
        ["PySCF", energies[0], energies[strengths.index(max(strengths))], theirs, theirs / now],
    ]
    print_table("Zinc porphine on one core", ["Code", "Q (eV)", "B (eV)", "Seconds", "Ratio"], rows)
