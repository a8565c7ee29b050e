"""NC6N on the chapter's 0.3 Å grid (Nobusada 2013, section 1.4)."""

from collections.abc import Iterator

import numpy as np

from parallel_tdks import Result
from parallel_tdks.light.sources import Dipole
from parallel_tdks.units import ANGSTROM, DEBYE, EV, FS, W_PER_CM2

from .common import Row, above, beside, dipole, example, near, run, within
from .figures import REFERENCE, save_marked

# The same spacing, time step and pulse, with the orbitals kept within 6 Å of the atoms.
TRIMMED = {"grid": {"box": [21, 12, 12], "domain": "atoms", "vacuum": 6}}
# The panels of Fig. 1.5, 1.6 and 1.8.
LIGHTS = {
    "a": {"kind": "uniform", "polarization": [1, 0, 0], "intensity": 1e12},
    "b": {"kind": "uniform", "polarization": [0, 1, 0], "intensity": 1e12},
    "c": dipole([8, 0, 0], [0, 4, 0], width=0.3),
    "d": dipole([8, 0, 0], [0, 5, 0], width=0.3),
}
_END_A = 4.44  # of the molecule


def panel(name: str) -> Result:
    output = {"snapshots": [6, 12, 18, 24, 30]}
    return run(f"nc6n-{name}", example("nc6n-hhg", **TRIMMED, source=[LIGHTS[name]], output=output))


def nc6n_field() -> Iterator[Row]:
    """E_eff of Eq. 1.13b."""
    ends = np.array([_END_A, -_END_A]) * ANGSTROM
    for moment in (4, 5):
        source = Dipole(np.array([8 * ANGSTROM, 0, 0]), np.array([0, moment * DEBYE, 0]), 0.5)
        shares, weights = np.polynomial.legendre.leggauss(40)
        along = np.outer(ends, (1 + shares) / 2)
        field = source.field((along, 0 * along, 0 * along), 0)[1] @ weights / 2
        decades = np.log10(found := field**2 / W_PER_CM2)
        yield beside(
            f"Fig. 1.4b, {moment} D: effective intensity at the two ends (W/cm²)",
            "1e11, 1e9, as orders of magnitude (chapter)",
            found,
            (np.abs(decades - [11, 9]) < 1).all(),
            ".2g",
        )


def nc6n_line() -> Iterator[Row]:
    settings = example("nc6n-absorption", spectrum={"axes": ["x"]})
    result = run("nc6n-absorption", settings)
    yield near("strong line (eV)", result.peaks_eV[0], 5.75, 0.15, "(chapter)")
    yield Row("its oscillator strength", "3.20 (PySCF)", f"{result.peak_strengths[0]:.2f}", None)
    yield within(
        "polarizability along the axis (Å³)", result.polarizability_A3[0], 39.6, 0.05, "(PySCF)"
    )


def _power(result: Result, column: str, order: int) -> float:
    table = result.tables["harmonics"]
    return float(table[column][np.argmin(np.abs(table["order"] - order))])


def _contrast(result: Result, axis: str, allowed: list[int], forbidden: list[int]) -> float:
    """The least ratio of an allowed order to the forbidden order after it."""
    column = f"dipole_{axis}_A2_per_fs2"
    pairs = zip(allowed, forbidden, strict=True)
    return min(_power(result, column, a) / _power(result, column, f) for a, f in pairs)


def _left_over(result: Result) -> float:
    sizes = [np.abs(v).sum() for k, v in result.fields.items() if k.startswith("induced_density")]
    return float(sizes[-1] / max(sizes))


def _likeness(result: Result, axis: str) -> float:
    """The size of the correlation of a dipole with the light."""
    series = result.tables["time_series"]
    times = series["time_fs"]
    signal = np.sin(EV * FS * times) * np.sin(np.pi * times / 30) ** 2
    return float(abs(np.corrcoef(signal, series[f"dipole_{axis}_eA"])[0, 1]))


def _strongest_line(values: np.ndarray, step_fs: float) -> float:
    """In eV."""
    spectrum = np.abs(np.fft.rfft(np.diff(values, 2) * np.hanning(len(values) - 2), 2**18))
    return float(2 * np.pi * np.fft.rfftfreq(2**18, step_fs * FS)[spectrum.argmax()] / EV)


def _selection_rules(result: Result, name: str) -> Iterator[Row]:
    for axis, allowed, forbidden in (("x", [2, 4], [3, 5]), ("y", [1, 3], [2, 4])):
        quantity = "{}: power in d_{} of orders {}, {} over {}, {}"
        contrast = _contrast(result, axis, allowed, forbidden)
        yield above(quantity.format(name, axis, *allowed, *forbidden), contrast, 10, "(symmetry)")


def nc6n_near_field() -> Iterator[Row]:
    weak, strong = panel("c"), panel("d")
    left = [_left_over(weak), _left_over(strong)]
    quantity = "Fig. 1.5c, d: induced charge at 30 fs, over the largest snapshot's"
    yield beside(quantity, "almost none; it persists (chapter)", left, left[0] < 0.1 < left[1])
    for axis, follows in (("y", True), ("x", False)):
        found = [_likeness(result, axis) for result in (weak, strong)]
        yield beside(
            f"Fig. 1.6c, d: correlation of d_{axis} with the light",
            f"it {'follows' if follows else 'does not follow'} (chapter)",
            found,
            all((own > 0.9) == follows for own in found),
        )
    series = strong.tables["time_series"]
    early, d_x = series["time_fs"] < 20, series["dipole_x_eA"]
    yield beside(
        "Fig. 1.7: least, mean and largest d_x before 20 fs (e Å)",
        "negative (chapter)",
        [d_x[early].min(), d_x[early].mean(), d_x[early].max()],
        d_x[early].max() < -0.1 * d_x[early].min(),
    )
    line = _strongest_line(d_x[~early], 0.002)
    quantity = "Fig. 1.7: strongest line of its acceleration after 20 fs (eV)"
    yield near(quantity, line, 5.75, 0.15, "(the chapter's resonance)")
    yield from _selection_rules(weak, "Fig. 1.8c, Tables 1.1 and 1.2")
    yield from _selection_rules(strong, "Fig. 1.8d")
    ratio = np.abs(series["quadrupole_xy_eA2"]).max() / np.abs(series["dipole_y_eA"]).max()
    yield beside("Fig. 1.9a: largest Q_xy over largest d_y (Å)", "about 10 (chapter)", [ratio])
    powers = [_power(strong, "quadrupole_xy_A4_per_fs2", order) for order in (1, 2, 3, 4)]
    contrast = min(powers[0] / powers[1], powers[2] / powers[3])
    yield above("Fig. 1.9b: power in Q_xy of orders 1, 3 over 2, 4", contrast, 10, "(symmetry)")

    def mark(figure):
        axes = figure.axes[0]
        axes.axvline(20, color="k", linestyle=":", label="chapter: negative before, fast after")

    save_marked("nc6n-moments", strong, "multipoles", mark)
    save_marked(
        "nc6n-harmonics",
        weak,
        "harmonics",
        lambda figure: figure.axes[0].axvline(
            5.75, linestyle=":", label="chapter's resonance, 5.75 eV", **REFERENCE
        ),
    )


def nc6n_uniform() -> Iterator[Row]:
    results = panel("a"), panel("b")
    left = [*map(_left_over, results)]
    quantity = "Fig. 1.5a, b: induced charge at 30 fs, over the largest snapshot's"
    yield beside(quantity, "almost none (chapter)", left, max(left) < 0.1)
    found = [*map(_likeness, results, "xy")]
    quantity = "Fig. 1.6a, b: correlation of d_x, and of d_y, with the light"
    yield beside(quantity, "they follow it (chapter)", found, min(found) > 0.9)
    for name, result, axis in zip("ab", results, "xy", strict=True):
        contrast = _contrast(result, axis, [1, 3], [2, 4])
        yield above(f"Fig. 1.8{name}: power of orders 1, 3 over 2, 4", contrast, 10, "(symmetry)")
    thirds = [
        _power(own, column := f"dipole_{axis}_A2_per_fs2", 3) / _power(own, column, 1)
        for own, axis in zip(results, "xy", strict=True)
    ]
    quantity = "Fig. 1.8a, b: power of order 3 over that of 1"
    yield beside(quantity, "more along x (chapter)", thirds, thirds[0] > thirds[1], ".1e")


def nc6n_hhg() -> Iterator[Row]:
    return _selection_rules(run("nc6n-hhg", example("nc6n-hhg")), "Fig. 1.8c, in the whole box")


def nc6n_two_sources() -> Iterator[Row]:
    two = run("nc6n-two-sources", example("nc6n-two-sources", **TRIMMED))
    contrast = _contrast(two, "x", [2, 6], [4, 8])
    yield above("Fig. 1.10: power in d_x of orders 2, 6 over 4, 8", contrast, 10, "(chapter)")
