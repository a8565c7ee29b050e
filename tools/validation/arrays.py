"""Excited states, and the arrays of Lisinetskaya, Röhr and Mitrić."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms
from scipy.spatial.distance import pdist

import parallel_tdks as tdks
from parallel_tdks.run.examples import shipped
from parallel_tdks.units import ANGSTROM, EV

from .common import Input, Row, above, below, beside, example, listed, run
from .figures import REFERENCE, save_figure

_SILVER = slice(3)  # of the porphyrin's sites: the triangle, with its apex last
_DISTANCES_A, _DETUNINGS_EV = (9, 10, 11, 14), (-0.2, -0.1, 0, 0.1, 0.2)


def casida() -> Iterator[Row]:
    nitrogen = Atoms("N2", [[0, 0, 0], [0, 0, 1.098]])
    result = tdks.excitations(nitrogen, grid={"domain": "atoms"}, excitations={"states": 5})
    error = np.abs(np.subtract(result.energies_eV, [9.07, 9.07, 9.68, 10.23, 10.23])).max()
    yield below("N₂: five singlets against PySCF, largest error (eV)", error, 0.15)


def _lines_of_silver(monomer: tdks.Monomer) -> list[int]:
    """The brightest states on the triangle: along its base, and along its height."""
    base, height = (monomer.sites_A[n] - monomer.sites_A[:2].mean(axis=0) for n in (0, 2))
    own = monomer.charges[0, :, _SILVER] @ (
        monomer.sites_A[_SILVER] - monomer.sites_A[_SILVER].mean(axis=0)
    )
    return [int(np.abs(own[1:] @ axis).argmax()) + 1 for axis in (base, height)]


def monomers() -> Iterator[Row]:
    ag3, whole = (tdks.load_monomer(shipped()[f"{name}.h5"]) for name in ("ag3", "porphyrin-ag4"))
    sides = pdist(whole.sites_A[_SILVER])
    yield beside("Fig. 1: sides of the silver triangle (Å)", "not given", sides, form=".2f")
    yield beside("Fig. 2a, b: Ag₃⁺, the pair Y, Z (eV)", "4.22 (paper)", ag3.energies_eV[1:3])
    lines = whole.energies_eV[_lines_of_silver(whole)]
    yield beside("Fig. 2c, d: Y and Z on the porphyrin (eV)", "4.05; Z above it (paper)", lines)


def ag3_dimer() -> Iterator[Row]:
    full = run("ag3-dimer", example("ag3-dimer"))
    alone = run("ag3-alone", example("ag3-dimer", array={"shape": "chain", "count": 1}))
    # During the pulse the field itself mixes a little S2 into S1, which it takes back.
    after = full.tables["cluster_1"]["time_fs"] > full.input["pulse"]["duration"]
    paired, lone = (result.fields["populations_1"][after, 2].max() for result in (full, alone))
    yield above("Fig. 3a: largest population of S2 after the pulse", paired, 0.05, "(paper)")
    yield below("the same for a lone cluster", lone, 1e-4, "(paper)")
    width = np.ptp(full.tables["eigenstates"]["energy_eV"][1:5])
    yield beside("spread of the four lowest excitons (eV)", "0.14 (paper)", [width], form=".2f")
    lowest = np.abs(full.fields["eigenvectors"][1])
    weights = [np.hypot(lowest[0, state], lowest[state, 0]) / np.sqrt(2) for state in (1, 2)]
    yield Row(
        "lowest exciton: amplitudes of S1 and S2 (Eq. 28)",
        "0.47, 0.53 (paper)",
        "{:.2f}, {:.2f}".format(*weights),
        None,
    )


def porphyrin_dimer() -> Iterator[Row]:
    full, iterated, points = (
        run(f"porphyrin-dimer-{name}", example("porphyrin-ag4-dimer", array=array))
        for name, array in (
            ("full", {}),
            ("iterative", {"method": "iterative"}),
            ("dipoles", {"coupling": "dipoles"}),
        )
    )
    y, z = _lines_of_silver(tdks.load_monomer(shipped()["porphyrin-ag4.h5"]))
    exact, mean, dipolar = (own.fields["populations_1"] for own in (full, iterated, points))
    yield below("Fig. 3b: largest population of Z", exact[:, z].max(), 0.05, "(paper)")
    quantity = "Fig. 3b: final ground population, full and iterative"
    yield beside(quantity, "nearly equal (paper)", [exact[-1, 0], mean[-1, 0]], form=".2f")
    for quantity, found in (
        ("largest population of Y", [own[:, y].max() for own in (exact, dipolar)]),
        ("final ground population", [own[-1, 0] for own in (exact, dipolar)]),
    ):
        quantity = f"Fig. 3c: {quantity}, with charges and with point dipoles"
        yield beside(quantity, "dipoles give more (paper)", found, found[1] > found[0], ".2f")
    changes = iterated.tables["convergence"]["change_of_charges"]
    rounds = [np.argmax(changes < bound) + 1 for bound in (1e-2, 1e-3, 1e-5)]
    yield beside("Fig. 4b: iterations until δ is 1e-2, 1e-3, 1e-5 e", "about 20 (paper)", rounds)
    charges, approximate = (own.fields["charges_1"][:, _SILVER] for own in (full, iterated))
    swings = np.diff(charges, axis=0)
    correlation = np.corrcoef(swings[:, 0], swings[:, 1])[0, 1]
    quantity = "Fig. 4c: correlation of charges A and B"
    yield beside(quantity, "opposite phases (paper)", [correlation], correlation < -0.5, ".2f")
    swing, quantity = swings[:, 2].std() / swings[:, 0].std(), "Fig. 4c: swing of C over A's"
    yield beside(quantity, "almost none, here < 0.1 (paper)", [swing], swing < 0.1, ".2f")
    difference = np.abs(approximate - charges).mean() / np.abs(charges).mean()
    quantity = "Fig. 4c, d: those charges, iterative against full: mean difference"
    yield beside(quantity, "about 4%, here < 8% (paper)", [difference], difference < 0.08, ".1%")


def _ring(name: str, **changes: Input) -> list[tdks.Result]:
    """In left-handed and in right-handed light."""
    settings = example("porphyrin-ag4-ring", **changes)
    return [
        run(
            f"ring-{name}{hand:+d}",
            settings | {"source": [settings["source"][0] | {"ellipticity": hand}]},
        )
        for hand in (1, -1)
    ]


def _ground(results: list[tdks.Result]) -> np.ndarray:
    return np.array([own.final_populations[0][0] for own in results])


_BRIEF = {"field": {"maps": []}, "propagation": {"duration": 45}}


def _middle_field(result: tdks.Result) -> float:
    """The rms field of all charges at the ring's centre, after the pulse, in V/Å."""
    offsets = [0, 0, result.geometry["probe_A"][2]] - result.geometry["sites_A"]
    charges = np.hstack([v for k, v in result.fields.items() if k.startswith("charges_")])
    late = result.tables["field_energy"]["time_fs"] > 40
    fields = charges[late] @ (offsets / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3)
    return float(np.sqrt(np.square(fields).sum(axis=1).mean()) / ANGSTROM / EV)


def porphyrin_ring() -> Iterator[Row]:
    ground = _ground(hands := _ring("chiral"))
    yield beside(
        "Fig. 6: final ground population in the two hands of light",
        "a ratio above 2 (paper)",
        ground,
        ground.max() > 2 * ground.min(),
    )
    ratios = []
    for table in (own.tables["field_energy"] for own in hands):
        late, slow = table["time_fs"] > 40, table["quasi_static_eV"] - table["quasi_static_eV"][0]
        ratios.append(np.abs(slow[late]).mean() / table["mean_oscillating_eV"][late].mean())
    quantity = "Fig. 7: change of the quasi-static energy over the oscillating one, in each hand"
    yield beside(quantity, "far above 1, and about 1 (paper)", ratios)
    quantity = "Fig. 8: rms field at the ring's centre, in each hand (V/Å)"
    yield beside(quantity, "they differ (paper)", map(_middle_field, hands))
    brief = _ground(_ring("9", **_BRIEF, array={"distance": 9}))
    mirrored = _ground(_ring("mirrored", **_BRIEF, array={"mirror": True}))
    error = np.abs(mirrored[::-1] - brief).max()
    yield below("the mirrored ring swaps the hands: error", error, 1e-4, "(symmetry)")


def ring_contrast() -> Iterator[Row]:
    energies = example("porphyrin-ag4-ring")["pulse"]["energy"] + np.array(_DETUNINGS_EV)
    scans = {
        "distance (Å)": {d: _ring(f"{d:g}", **_BRIEF, array={"distance": d}) for d in _DISTANCES_A},
        "photon energy (eV)": {
            e: _ring(f"{e:g}eV" if shift else "9", **_BRIEF, pulse={"energy": e} if shift else {})
            for e, shift in zip(energies.round(3).tolist(), _DETUNINGS_EV, strict=True)
        },
    }
    ratios = {
        label: {at: np.divide(*_ground(hands)) for at, hands in scan.items()}
        for label, scan in scans.items()
    }
    for label, found in ratios.items():
        quantity = f"ratio of the two ground populations at {label} {listed(found)}"
        yield beside(quantity, "beyond 2 or 1/2 (paper)", found.values(), form=".2f")

    def draw(figure, _):
        for axes, (label, found) in zip(
            figure.subplots(1, 2, sharey=True), ratios.items(), strict=True
        ):
            axes.semilogy(found.keys(), found.values(), "o-", label="ours")
            for bound in (2, 0.5):
                axes.axhline(bound, linestyle=":", label="the paper lies beyond", **REFERENCE)
            axes.set(xlabel=label, yticks=[0.25, 0.5, 1, 2, 4], yticklabels=[0.25, 0.5, 1, 2, 4])
            axes.minorticks_off()
        figure.axes[0].set(ylabel="ground population, one hand over the other")
        figure.suptitle("A ring of ten porphyrin-Ag₄ in circular light")
        figure.legend(handles=axes.lines[:2], loc="outside lower center", ncols=2)

    save_figure("ring-contrast", draw, tdks.Result())
