"""The 34-electron jellium of the chapter (Nobusada 2013), and radial TDLDA of the same sphere."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import find_peaks

from .common import (
    RUNS,
    Input,
    Row,
    above,
    below,
    dipole,
    example,
    near,
    run,
    within,
)

COARSE = {
    "source": [dipole([0, 10, 0], [0.01, 0, 0], width=0.9)],
    "grid": {"spacing": 0.9, "domain": "sphere"},
    "propagation": {"time_step": 0.016},
}


def _force(name: str, **changes: object) -> np.ndarray:
    return np.array(run(name, example("silver-force", **changes)).mean_force_aN)


def silver_force() -> Iterator[Row]:
    result = run("silver-force", example("silver-force"))
    radial = np.repeat([-6.684, -5.342, -3.965, -3.910, -2.551], [1, 3, 5, 1, 7])
    yield below(
        "levels against radial LDA, largest error (eV)",
        np.abs(result.eigenvalues_eV - radial).max(),
        0.03,
    )
    yield within("force at 1.0 eV (aN)", result.mean_force_aN[1], 16.8, 0.10, "(chapter)")
    resonant = _force("silver-resonant", pulse={"energy": 2.7})
    yield within("force at 2.7 eV (aN)", resonant[1], 16.9, 0.15, "(chapter)")
    far = _force("silver-far", source=[dipole([0, 20, 0], [0.1, 0, 0])])
    yield within("force of 0.1 D at 20 Å (aN)", far[1], 2.149, 0.02, "(radial TDLDA)")


def silver_scaling() -> Iterator[Row]:
    scan = example("silver-spectrum", **COARSE, scan={"strengths": [1, 10, 100]})
    scan["spectrum"] = {"energies": [1.0], "method": "pulses"}
    forces = np.array(run("silver-strengths", scan).mean_force_aN)[:, 1]
    slope = np.polyfit(np.log([1, 10, 100]), np.log(forces), 1)[0]
    yield near("exponent of the force in μ, 0.01 to 1 D", slope, 2, 0.02)
    uniform = {"kind": "uniform", "polarization": [1, 0, 0], "intensity": 1.2e4}
    force = _force("silver-uniform", **COARSE, source=[uniform])
    yield below(
        "force of a uniform field over that of the dipole", np.linalg.norm(force) / forces[0], 1e-4
    )


def silver_absorption() -> Iterator[Row]:
    result = run("silver-absorption", example("silver-absorption", spectrum={"axes": ["x"]}))
    strong = [e for e, f in zip(result.peaks_eV, result.peak_strengths, strict=True) if f > 0.5]
    yield near("first strong line (eV)", min(strong), 2.775, 0.125)
    yield within("polarizability (Å³)", result.polarizability_A3[0], 286.5, 0.05, "(radial TDLDA)")
    yield within("oscillator sum", result.oscillator_sum, 34, 0.01, "(sum rule)")


def _spectrum(name: str, settings: Input) -> tuple[np.ndarray, float]:
    """The force along y, and the seconds that its propagations took."""
    result = run(name, settings)
    propagations = len(result.energies_eV) if settings["spectrum"]["method"] == "pulses" else 1
    return np.array(result.mean_force_aN)[:, 1], result.seconds_per_step * propagations


def silver_spectrum() -> Iterator[Row]:
    list(silver_absorption())
    overlay = {"absorption": str(RUNS / "silver-absorption")}
    result = run("silver-spectrum", example("silver-spectrum", spectrum=overlay))
    linear = np.array(result.mean_force_aN)[:, 1]
    first, second = 0.8 + 0.1 * find_peaks(linear)[0][:2]
    yield near("first force maximum (eV)", round(first, 1), 1.3, 0.1)
    yield near("second force maximum (eV)", round(second, 1), 2.2, 0.1)
    pulses = [_force("silver-force")[1], _force("silver-resonant", pulse={"energy": 2.7})[1]]
    yield below(
        "response against pulses at 1.0 and 2.7 eV, over the maximum",
        np.abs(linear[[2, 19]] - pulses).max() / linear.max(),
        0.01,
    )


def _both_methods(name: str, changes: Input) -> Iterator[Row]:
    kick, kick_cost = _spectrum(
        name, example("silver-spectrum", **changes, spectrum={"method": "kick"})
    )
    by_pulses = example("silver-spectrum", **changes, spectrum={"method": "pulses"})
    pulses, pulses_cost = _spectrum(f"{name}-pulses", by_pulses)
    yield below(
        "kick against 29 pulses, over the maximum", np.abs(kick - pulses).max() / pulses.max(), 0.01
    )
    yield above("propagation time of 29 pulses over that of the kick", pulses_cost / kick_cost, 20)


def silver_methods() -> Iterator[Row]:
    return _both_methods("silver-methods", {"propagation": {"time_step": 0.005}})


def silver_methods_coarse() -> Iterator[Row]:
    return _both_methods("silver-coarse", COARSE)


def time_step_error() -> Iterator[Row]:
    """Both polynomials at the chapter's step, on resonance, against a step four times shorter."""

    def force(method: str, time_step: float) -> float:
        changes = {"pulse": {"energy": 2.7, "duration": 2}, "grid": {"domain": "sphere"}}
        stepping = {"method": method, "time_step": time_step}
        return float(_force(f"silver-{method}-{time_step}", **changes, propagation=stepping)[1])

    converged = force("verlet", 0.00125)
    for method in ("verlet", "taylor"):
        error = abs(force(method, 0.005) / converged - 1)
        yield below(f"{method} at 0.005 fs: relative error of the force", error, 0.01)
