import numpy as np
import pytest

from parallel_tdks.response import absorption
from parallel_tdks.response.harmonics import acceleration_power

STEP = 0.1
TIMES = np.arange(8001) * STEP
LINES = {0.2: 1.5, 0.37: 4.0}
RESPONSE = sum(f * np.sin(w * TIMES) / w for w, f in LINES.items())[:, None]


def test_two_oscillators():
    static = sum(f / w**2 for w, f in LINES.items())
    assert absorption.static_polarizability(RESPONSE, STEP) == pytest.approx([static], rel=1e-4)
    assert absorption.oscillator_sum(RESPONSE, STEP) == pytest.approx([5.5], rel=1e-6)
    frequencies = np.linspace(0, 0.6, 1201)
    alpha = absorption.polarizability(
        RESPONSE, STEP, frequencies, absorption.default_broadening(TIMES[-1])
    )
    lines = absorption.find_lines(
        frequencies, absorption.strength_function(frequencies, alpha)[:, 0]
    )
    assert [line.frequency for line in lines] == pytest.approx([0.37, 0.2], abs=1e-5)
    assert [line.strength for line in lines] == pytest.approx([4, 1.5], rel=2e-3)


@pytest.mark.parametrize(
    ("window", "mean"), [("none", 1), ("hann", 0.5), ("blackman", 0.42), ("gaussian", 0.3133)]
)
def test_power_of_a_pure_tone(window, mean):
    power = acceleration_power(np.sin(0.5 * TIMES)[:, None], STEP, np.array([0.5, 1.0]), window)[
        :, 0
    ]
    assert power[0] == pytest.approx((0.25 * mean * TIMES[-1] / 2) ** 2, rel=0.01)
    assert power[1] < 1e-4 * power[0]
