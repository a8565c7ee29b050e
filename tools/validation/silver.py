"""The 34-electron jellium of the chapter (Nobusada 2013, section 1.5.4), and radial.py's."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import find_peaks

from parallel_tdks import Result
from parallel_tdks.light.sources import Dipole
from parallel_tdks.units import ANGSTROM, ATTONEWTON, DEBYE, EV, FS, W_PER_CM2

from . import radial
from .common import RUNS, Input, Row, below, beside, dipole, example, near, run, within
from .figures import REFERENCE, save_marked

COARSE = {
    "source": [dipole([0, 10, 0], [0.01, 0, 0], width=0.9)],
    "grid": {"spacing": 0.9, "domain": "sphere"},
    "propagation": {"method": "verlet", "time_step": 0.016},
}
CHAPTER = {1.0: 16.8, 2.7: 16.9}  # aN, at these photon energies


def radial_silver() -> radial.Sphere:
    return radial.Sphere([2, 1, 1, 1], 5.0, 0.538, wall=13)


def _pulse(name: str, **changes: object) -> Result:
    return run(name, example("silver-force", **changes))


def _force(name: str, **changes: object) -> np.ndarray:
    return np.array(_pulse(name, **changes).mean_force_aN)


def _chapters_pulses() -> list[Result]:
    return [_pulse("silver-force"), _pulse("silver-resonant", pulse={"energy": 2.7})]


def silver_field() -> Iterator[Row]:
    source = Dipole(np.array([0, 10, 0]) * ANGSTROM, np.array([0.01, 0, 0]) * DEBYE, 0.5 * ANGSTROM)
    heights = np.array([5.0, 0, -5]) * ANGSTROM
    found = np.square(source.field((0 * heights, heights, 0 * heights), 0)).sum(axis=0) / W_PER_CM2
    for y, ours, theirs in zip((5, 0, -5), found, (7.4e5, 1.2e4, 1.0e3), strict=True):
        yield within(f"Fig. 1.11b: intensity at y = {y} Å (W/cm²)", ours, theirs, 0.05, "(chapter)")


def silver_force() -> Iterator[Row]:
    results = _chapters_pulses()
    for result, (energy, theirs), share in zip(results, CHAPTER.items(), (0.1, 0.15), strict=True):
        quantity = f"Fig. 1.12: mean force at {energy} eV (aN)"
        yield within(quantity, result.mean_force_aN[1], theirs, share, "(chapter)")
    slow, resonant = (result.tables["time_series"]["force_y_aN"] for result in results)
    yield beside(
        "Fig. 1.12a: least and largest F(t) (aN)",
        "positive (chapter)",
        [slow.min(), slow.max()],
        slow.min() > -0.01 * slow.max(),
    )
    yield beside(
        "Fig. 1.12b: the same",
        "of both signs, and a little larger (chapter)",
        [resonant.min(), resonant.max()],
        resonant.min() < -0.01 * resonant.max() and resonant.max() > slow.max(),
    )
    induced = next(v for k, v in results[1].fields.items() if k.startswith("induced_density"))
    even = np.abs(induced + induced[::-1]).max() / np.abs(induced).max() / 2
    yield below("Fig. 1.12, insets: the density's part that is even in x", even, 0.01, "(chapter)")
    save_marked(
        "silver-force",
        results[1],
        "force",
        lambda figure: figure.axes[0].axhline(
            CHAPTER[2.7], linestyle=":", label=f"chapter's mean: {CHAPTER[2.7]} aN", **REFERENCE
        ),
    )


def silver_radial() -> Iterator[Row]:
    sphere, far = radial_silver(), _pulse("silver-far", source=[dipole([0, 20, 0], [0.1, 0, 0])])
    error = np.abs(far.eigenvalues_eV - sphere.levels() / EV).max()
    yield below("levels, largest error (eV)", error, 0.03, "(radial.py)")
    force = radial.force_of_a_dipole(sphere, 0.1 * DEBYE, 20 * ANGSTROM, EV, 20 * FS) / ATTONEWTON
    yield within("force of 0.1 D at 20 Å (aN)", far.mean_force_aN[1], force, 0.02, "(radial.py)")


def silver_scaling() -> Iterator[Row]:
    weak = _force("silver-force")[1]
    strong = _pulse("silver-1D", source=[dipole([0, 10, 0], [1, 0, 0], width=0.5)])
    slope = np.log10(strong.mean_force_aN[1] / weak) / 2
    yield near("Fig. 1.15: exponent of the force in μ, 0.01 to 1 D", slope, 2, 0.02, "(chapter)")
    newtons = 1e-18 * np.array(
        [strong.mean_force_aN[1], strong.tables["time_series"]["force_y_aN"].max()]
    )
    yield beside(
        "Fig. 1.15: mean and largest force of 1 D (N)",
        "1e-12 (chapter); its 16.8 aN scale to 1.68e-13",
        newtons,
    )
    uniform = {"kind": "uniform", "polarization": [1, 0, 0], "intensity": 1.2e4}
    force = np.linalg.norm(_force("silver-uniform", **COARSE | {"source": [uniform]}))
    yield below("force of a uniform field over the dipole's", force / weak, 1e-4, "(symmetry)")


def silver_absorption() -> Iterator[Row]:
    result = run("silver-absorption", example("silver-absorption", spectrum={"axes": ["x"]}))
    strong = [e for e, f in zip(result.peaks_eV, result.peak_strengths, strict=True) if f > 0.5]
    yield near("Fig. 1.14: first strong line (eV)", min(strong), 2.7, 0.1, "(chapter)")
    alpha = radial_silver().polarizabilities(1, np.zeros(1))[0] / ANGSTROM**3
    yield within("polarizability (Å³)", result.polarizability_A3[0], alpha, 0.05, "(radial.py)")
    yield within("oscillator sum", result.oscillator_sum, 34, 0.01, "(sum rule)")


def silver_spectrum() -> Iterator[Row]:
    list(silver_absorption())
    overlay = {"absorption": str(RUNS / "silver-absorption")}
    result = run("silver-spectrum", example("silver-spectrum", spectrum=overlay))
    linear = np.array(result.mean_force_aN)[:, 1]
    first, second = 0.8 + 0.1 * find_peaks(linear)[0][:2]
    yield near("Fig. 1.14: first force maximum (eV)", round(first, 1), 1.3, 0.1, "(chapter)")
    yield near("Fig. 1.14: second force maximum (eV)", round(second, 1), 2.2, 0.1, "(chapter)")
    pulses = [own.mean_force_aN[1] for own in _chapters_pulses()]
    yield below(
        "response against pulses at 1.0 and 2.7 eV, over the maximum",
        np.abs(linear[[2, 19]] - pulses).max() / linear.max(),
        0.01,
    )

    def mark(figure):
        figure.axes[0].plot(CHAPTER.keys(), CHAPTER.values(), "s", label="chapter", **REFERENCE)
        for energy in (1.3, 2.2):
            figure.axes[0].axvline(energy, linestyle=":", label="chapter's maxima", **REFERENCE)

    save_marked("silver-spectrum", result, "force_spectrum", mark)


def _spectrum(name: str, settings: Input) -> np.ndarray:
    """The force along y."""
    return np.array(run(name, settings).mean_force_aN)[:, 1]


def silver_methods_coarse() -> Iterator[Row]:
    kick, pulses = (
        _spectrum(name, example("silver-spectrum", **COARSE, spectrum={"method": method}))
        for name, method in (("silver-coarse", "kick"), ("silver-coarse-pulses", "pulses"))
    )
    yield below(
        "kick against 29 pulses, over the maximum", np.abs(kick - pulses).max() / pulses.max(), 0.01
    )


def time_step_error() -> Iterator[Row]:
    """Both polynomials at the chapter's step, on resonance, against a step four times shorter."""

    def force(method: str, time_step: float) -> float:
        changes = {"pulse": {"energy": 2.7, "duration": 2}, "grid": {"domain": "sphere"}}
        stepping = {"method": method, "time_step": time_step}
        return float(_force(f"silver-{method}-{time_step}", **changes, propagation=stepping)[1])

    converged = force("verlet", 0.00125)
    for method in ("verlet", "taylor"):
        error = abs(force(method, 0.005) / converged - 1)
        yield below(f"{method}: force at 0.005 fs against a quarter of that step", error, 0.01)
