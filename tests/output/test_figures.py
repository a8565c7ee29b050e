"""What the figures show, read from their artists."""

from itertools import product

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from support import DIPOLE, tiny

import parallel_tdks as tdks
from parallel_tdks.kohn_sham.states import Levels
from parallel_tdks.run.figures import drawings_of
from parallel_tdks.tasks.absorption.optics import Optics
from parallel_tdks.units import EV


def drawn(result, name):
    figure = Figure(layout="constrained")
    drawings_of(result)[name](figure, result)
    return figure


def scan(heights):
    energies, y = np.transpose([(e, y) for y, e in product(heights, [1.0, 2.0, 3.0])])
    table = {"energy_eV": energies, "strength": 1 + 0 * y}
    for axis, place, force in (("x", 0 * y, 1e-9 / y), ("y", y, energies / y), ("z", 0 * y, 0 * y)):
        table |= {f"source_{axis}_A": place, f"force_{axis}_aN": force}
    return tdks.Result({"task": "force-spectrum"}, {"force_spectrum": table}, input=tiny())


def test_each_curve_of_a_scan_has_a_colour_and_a_name_and_zeros_are_left_out():
    figure = drawn(scan([9, 10, 12]), "force_spectrum")
    (axes,) = figure.axes
    assert [text.get_text() for text in figure.legends[0].texts] == [
        f"y = {y} Å" for y in (9, 10, 12)
    ]
    assert len({line.get_color() for line in axes.lines}) == len(axes.lines) == 3
    assert axes.lines[2].get_ydata() == pytest.approx([1 / 12, 2 / 12, 3 / 12])
    assert axes.get_title() == "Mean force on a jellium of 8 electrons, lit by a dipole"
    assert "10 of 30 curves" in drawn(scan(range(9, 39)), "force_spectrum").axes[0].get_title()


@pytest.mark.parametrize(("height", "is_in_view"), [(13, True), (60, False)])
def test_a_snapshot_shows_the_outline_and_the_source(height, is_in_view):
    source = DIPOLE | {"position": [0, height, 0]}
    result = tdks.run(tiny(source=[source], pulse={"duration": 0.6}, output={"snapshots": [0.3]}))
    axes = drawn(result, "snapshot_0.3fs").axes[0]
    assert [own.radius for own in axes.patches if isinstance(own, Circle)] == [pytest.approx(3.4)]
    assert (axes.get_ylim()[1] > height) == is_in_view
    assert [text.get_text() for text in axes.texts] == [
        "dipole" if is_in_view else "dipole at\n(0, 60) Å"
    ]
    if is_in_view:
        (force,) = drawn(result, "force").axes  # there is no torque
        assert [line.get_label()[0] for line in force.lines] == ["y", "m"]


@pytest.mark.parametrize("rings", [False, True])
def test_a_weak_line_below_the_strong_ones_is_listed_and_magnified(rings):
    lines, width = {2.0: 6e-4, 3.0: 3.0, 4.0: 6e-4}, 0.1 * EV

    def alpha_at(frequencies):
        peaks = [
            f / e * np.exp(-(((frequencies - e * EV) / width) ** 2) / 2) for e, f in lines.items()
        ]
        return 1j * np.sqrt(np.pi / 8) / (width * EV) * sum(peaks)[:, None]

    result = tdks.Result({"task": "absorption"}, input=tiny())
    levels = Levels(np.array([-1.0]), np.array([2.0]), 0, 1, 0, 0, 1, True, 0)
    optics = Optics([0], np.linspace(1, 5, 401) * EV, width, "")
    ringing_at = (lambda w: 0 * alpha_at(w)) if rings else None
    optics.report(alpha_at, np.ones(1), 3, levels, result, ringing_at=ringing_at)
    assert result.peaks_eV == pytest.approx([3.0], abs=1e-3)
    assert result.weak_peaks_eV == pytest.approx([] if rings else [2.0], abs=1e-3)
    assert result.weak_peak_strengths == pytest.approx([] if rings else [2e-4], rel=0.02)
    labels = [line.get_label() for line in drawn(result, "absorption").axes[0].lines]
    assert labels == ["x", "× 1000"][: 2 - rings]


def test_a_snapshot_in_the_dark_has_no_panel_for_the_force():
    result = tdks.run(tiny(pulse={"duration": 0.6}, output={"snapshots": [0.3, 0.6]}))
    lit, dark = (len(drawn(result, f"snapshot_{time}fs").axes) for time in (0.3, 0.6))
    assert (lit, dark) == (4, 2)
