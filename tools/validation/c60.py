"""The force on C60, and its absorption (Nobusada 2013, section 1.5.5)."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import find_peaks

from .common import RUNS, Row, above, beside, example, run, within
from .figures import REFERENCE, save_marked

CHAPTER = {1.0: 1.29, 3.6: 1.41}


def c60_spectrum() -> Iterator[Row]:
    settings = example("c60-spectrum", task="absorption")
    del settings["pulse"], settings["source"]
    settings["spectrum"] |= {"energies": {"start": 0.8, "stop": 4, "step": 0.01}, "axes": "x"}
    absorption = run("c60-absorption", settings)
    lowest = min(absorption.peaks_eV)
    yield within("Fig. 1.16: lowest absorption peak (eV)", lowest, 3.6, 0.05, "(chapter)")
    overlay = {"absorption": str(RUNS / "c60-absorption")}
    result = run("c60-spectrum", example("c60-spectrum", spectrum=overlay))
    forces, energies = np.array(result.mean_force_aN)[:, 1], result.energies_eV
    for energy, reference in CHAPTER.items():
        force = forces[energies.index(energy)]
        yield within(f"Fig. 1.16: force at {energy} eV (aN)", force, reference, 0.15, "(chapter)")
    yield above("Fig. 1.16: least force from 0.8 to 3.6 eV (aN)", forces.min(), 0, "(chapter)")
    peaks = np.take(energies, find_peaks(forces)[0])
    yield beside("Fig. 1.16: maxima of the force (eV)", "several (chapter)", peaks, len(peaks) > 1)
    save_marked(
        "c60-spectrum",
        result,
        "force_spectrum",
        lambda figure: figure.axes[0].plot(
            CHAPTER.keys(), CHAPTER.values(), "s", label="chapter", **REFERENCE
        ),
    )
