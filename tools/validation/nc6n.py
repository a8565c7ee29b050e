"""NC6N on the chapter's 0.3 Å grid (Nobusada 2013, section 1.4)."""

from collections.abc import Iterator

import numpy as np

from parallel_tdks import Result

from .common import Input, Row, above, below, dipole, example, near, run, within

# The same spacing, time step and pulse, with the orbitals kept within 6 Å of the atoms.
TRIMMED = {"grid": {"box": [21, 12, 12], "domain": "atoms", "vacuum": 6}}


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


def _near_field(suffix: str, changes: Input) -> Iterator[Row]:
    result = run(f"nc6n-hhg{suffix}", example("nc6n-hhg", **changes))
    yield above(
        "4 D: power in d_x of orders 2, 4 over 3, 5", _contrast(result, "x", [2, 4], [3, 5]), 10
    )
    yield above(
        "4 D: power in d_y of orders 1, 3 over 2, 4", _contrast(result, "y", [1, 3], [2, 4]), 10
    )


def _selection_rules(suffix: str, changes: Input, part_way: float) -> Iterator[Row]:
    """Runs that need no spectrum end after `part_way` fs."""

    def pulse(name: str, source: Input, duration: float = 30) -> Result:
        settings = example(
            "nc6n-hhg", **changes, source=[source], propagation={"duration": duration}
        )
        return run(f"nc6n-{name}{suffix}", settings)

    uniform = pulse("uniform", {"kind": "uniform", "polarization": [1, 0, 0], "intensity": 1e12})
    yield above(
        "uniform: power of orders 1, 3 over 2, 4", _contrast(uniform, "x", [1, 3], [2, 4]), 10
    )
    yield from _near_field(suffix, changes)

    forward = run(f"nc6n-hhg{suffix}", example("nc6n-hhg", **changes)).tables["time_series"]
    reverse = pulse("reversed", dipole([8, 0, 0], [0, -4, 0]), part_way).tables["time_series"]
    for axis, sign, verb in (("x", 1, "keeps"), ("y", -1, "flips")):
        a, b = forward[f"dipole_{axis}_eA"], reverse[f"dipole_{axis}_eA"]
        a = a[: len(b)]
        yield below(
            f"reversing μ {verb} d_{axis}: relative error",
            np.abs(a - sign * b).max() / np.abs(a).max(),
            1e-6,
        )

    two = run(f"nc6n-two-sources{suffix}", example("nc6n-two-sources", **changes))
    yield above(
        "two sources: power in d_x of orders 2, 6 over 4, 8",
        _contrast(two, "x", [2, 6], [4, 8]),
        10,
    )
    series = pulse("5D", dipole([8, 0, 0], [0, 5, 0]), part_way).tables["time_series"]
    ratio = np.abs(series["quadrupole_xy_eA2"]).max() / np.abs(series["dipole_y_eA"]).max()
    yield above("5 D: largest Q_xy over largest d_y (Å)", ratio, 1)


def nc6n_hhg() -> Iterator[Row]:
    return _near_field("", {})


def nc6n_symmetry() -> Iterator[Row]:
    return _selection_rules("", {}, 30)


def nc6n_symmetry_trimmed() -> Iterator[Row]:
    return _selection_rules("-trimmed", TRIMMED, 8)
