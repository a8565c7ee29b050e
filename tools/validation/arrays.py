"""Excited states, and the arrays of Lisinetskaya, Röhr and Mitrić."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms

import parallel_tdks as tdks
from parallel_tdks.run.examples import shipped

from .common import Input, Row, above, below, example, near, run, within


def casida() -> Iterator[Row]:
    nitrogen = Atoms("N2", [[0, 0, 0], [0, 0, 1.098]])
    result = tdks.excitations(nitrogen, grid={"domain": "atoms"}, excitations={"states": 5})
    error = np.abs(np.subtract(result.energies_eV, [9.07, 9.07, 9.68, 10.23, 10.23])).max()
    yield below("N₂: five singlets against PySCF, largest error (eV)", error, 0.15)
    ag3 = tdks.load_monomer(shipped()["ag3.h5"])
    yield near("Ag₃⁺ monomer: S1 (eV)", ag3.energies_eV[1], 3.956, 0.01, "(PySCF)")
    yield within(
        "Ag₃⁺ monomer: its oscillator strength", ag3.oscillator_strengths[0], 0.294, 0.02, "(PySCF)"
    )


def _charge_difference(full: tdks.Result, mean: tdks.Result, sites: slice) -> Row:
    exact, approximate = full.fields["charges_1"][:, sites], mean.fields["charges_1"][:, sites]
    difference = np.abs(approximate - exact).mean() / np.abs(exact).mean()
    return Row(
        "silver's charges, mean field against full: mean difference",
        "about 4% (paper, with porphyrin)",
        f"{difference:.1%}",
        None,
    )


def ag3_dimer() -> Iterator[Row]:
    full = run("ag3-dimer", example("ag3-dimer"))
    mean = run("ag3-dimer-mean-field", example("ag3-dimer", array={"method": "mean-field"}))
    alone = run("ag3-alone", example("ag3-dimer", array={"shape": "chain", "count": 1}))
    # During the pulse the field itself mixes a little S2 into S1, which it takes back.
    after = full.tables["cluster_1"]["time_fs"] > full.input["pulse"]["duration"]
    paired, lone = (result.fields["populations_1"][after, 2].max() for result in (full, alone))
    yield above("dimer: largest population of S2 after the pulse", paired, 0.05)
    yield below("lone cluster: the same", lone, 1e-4)
    lowest = np.abs(full.fields["eigenvectors"][1])
    weights = [np.hypot(lowest[0, state], lowest[state, 0]) / np.sqrt(2) for state in (1, 2)]
    yield Row(
        "lowest exciton: amplitudes of S1 and S2 (Eq. 28)",
        "0.47, 0.53 (paper)",
        "{:.2f}, {:.2f}".format(*weights),
        None,
    )
    yield _charge_difference(full, mean, slice(None))
    yield below("error of the norm", max(full.norm_error, mean.norm_error), 1e-8)


def porphyrin_dimer() -> Iterator[Row]:
    full = run("porphyrin-dimer", example("porphyrin-ag4-dimer"))
    mean = run(
        "porphyrin-dimer-mean-field", example("porphyrin-ag4-dimer", array={"method": "mean-field"})
    )
    yield _charge_difference(full, mean, slice(3))


def porphyrin_ring() -> Iterator[Row]:
    def populations(name: str, hand: int, array: Input) -> np.ndarray:
        settings = example("porphyrin-ag4-ring", array=array, field={"maps": []} if array else {})
        settings["source"][0]["ellipticity"] = hand
        return np.array(run(f"ring-{name}{hand:+d}", settings).final_populations[0])

    left, right = (populations("chiral", hand, {}) for hand in (1, -1))
    yield above(
        "left against right: largest difference in a population", np.abs(left - right).max(), 0.01
    )
    mirrored = populations("mirrored", 1, {"mirror": True})
    yield below(
        "mirrored ring, left, against the ring, right", np.abs(mirrored - right).max(), 1e-4
    )
    left, right = (populations("achiral", hand, {"rotation": [0, 0, 45]}) for hand in (1, -1))
    yield below("achiral ring, left against right", np.abs(left - right).max(), 1e-3)
