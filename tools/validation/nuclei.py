"""Ju's Tables 2.1 to 2.4 (1993). The thesis gives neither its Woods-Saxon parameters nor its η."""

from collections.abc import Iterator

import numpy as np

from .common import Row, beside, example, listed, run
from .figures import REFERENCE, save_marked

# The protons, then for L₁ = 1, 2 and 3 the curvature and each −E / ∛A, in MeV.
CLOSED = (
    [8, 20, 28, 50, 82, 126],
    (-4.2535, [3.1120, 3.9128, 3.6554, 3.9785, 4.7833, 6.0657]),
    (-3.6783, [2.9525, 3.7988, 3.6105, 3.9963, 4.7949, 6.0786]),
    (-3.4686, [2.8785, 3.7343, 3.5724, 3.9989, 4.7881, 6.0864]),
)
OPEN = (
    [18, 22, 30, 48, 52, 80, 84, 122, 124],
    (-7.7925, [5.1386, 5.1053, 5.7112, 5.1914, 5.4939, 5.8130, 5.8491, 6.7240, 6.5299]),
    (-6.7973, [4.9301, 4.9685, 5.4141, 5.1599, 5.4422, 5.7859, 5.8521, 6.6967, 6.5247]),
    (-6.3635, [4.8263, 4.8997, 5.3198, 5.1360, 5.4045, 5.7556, 5.8565, 6.6769, 6.5203]),
)


def _tables(first: int, protons: list[int], *columns: tuple[float, list[float]]) -> Iterator[Row]:
    (curvatures, energies), name = zip(*columns, strict=True), f"Table 2.{first}"
    results = [
        run(
            f"nuclei-{first}-{width}",
            example("nuclear-curvature", nuclei={"protons": protons, "cutoff_width": width}),
        )
        for width in (1, 2, 3)
    ]
    ours = -np.array([result.energy_per_cbrt_A_MeV for result in results])
    quantity = f"{name}: −E/∛A at L₁ = 1, Z = {listed(protons)} (MeV)"
    yield beside(quantity, f"{listed(energies[0], '.2f')} (thesis)", ours[0], form=".2f")
    differences = np.abs(ours / energies - 1).max(axis=1)
    quantity = f"{name}: largest difference at L₁ = 1, 2, 3"
    yield beside(quantity, "0 (thesis)", differences, form=".0%")
    fits = (f"{own.curvature_MeV:.2f} ± {own.curvature_error_MeV:.1f}" for own in results)
    quantity = f"Table 2.{first + 1}: curvature at L₁ = 1, 2, 3 (MeV)"
    yield Row(quantity, f"{listed(curvatures, '.2f')} (thesis)", ", ".join(fits), None)
    label, sizes = f"thesis: $a_c$ = {curvatures[0]:.2f} MeV", np.cbrt(2 * np.array(protons))
    save_marked(
        f"nuclei-{first}",
        results[0],
        "curvature",
        lambda figure: figure.axes[0].plot(
            sizes, np.negative(energies[0]), "s", label=label, **REFERENCE
        ),
    )


def nuclei() -> Iterator[Row]:
    yield from _tables(1, *CLOSED)
    yield from _tables(3, *OPEN)
