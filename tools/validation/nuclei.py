"""Ju's Tables 2.1 and 2.3 (1993), whose Woods-Saxon parameters and η the thesis does not give."""

from collections.abc import Iterator

import numpy as np

from .common import Row, below, example, near, run

# −E / ∛A in MeV at L₁ = 1; the closed shells first.
THESIS = {8: 3.112, 20: 3.913, 28: 3.655, 50: 3.979, 82: 4.783, 126: 6.066}
THESIS |= {
    18: 5.139,
    22: 5.105,
    30: 5.711,
    48: 5.191,
    52: 5.494,
    80: 5.813,
    84: 5.849,
    122: 6.724,
    124: 6.530,
}
INDEPENDENT = [4.442, 6.097, 4.453, 4.538, 5.204, 6.535]


def nuclei() -> Iterator[Row]:
    closed = run("nuclear-curvature", example("nuclear-curvature"))
    error = np.abs(np.divide(closed.energy_per_cbrt_A_MeV, INDEPENDENT) + 1).max()
    yield below("six closed shells against an independent program, relative error", error, 0.01)
    yield near("curvature coefficient (MeV)", closed.curvature_MeV, -7.15, 0.1)
    settings = example("nuclear-curvature", nuclei={"protons": list(THESIS), "eta": 1})
    ours = -np.array(run("nuclear-real-axis", settings).energy_per_cbrt_A_MeV)
    for name, part in (("Table 2.1", slice(6)), ("Table 2.3", slice(6, None))):
        theirs, own = (
            ", ".join(f"{e:.2f}" for e in values[part]) for values in (list(THESIS.values()), ours)
        )
        yield Row(
            f"−E/∛A at η = 1 MeV (MeV), Z = {', '.join(map(str, list(THESIS)[part]))}",
            f"{theirs} ({name})",
            own,
            None,
        )
