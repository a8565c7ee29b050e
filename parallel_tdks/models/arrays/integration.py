"""Schrödinger's equation in the interaction picture, where only the couplings set the step."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import DOP853

from ...aliases import Array
from ...errors import ComputationError
from ...light.pulses import Pulse

_TOLERANCE = 1e-11  # keeps the norm to 1e-9

# Told the time that has been reached, after every step; it may raise to stop the run.
Watcher = Callable[[float], None]


def evolve(
    couple: Callable[[float, Array], Array],
    energies: Array,
    start: Array,
    times: Array,
    pulse: Pulse,
    watch: Watcher,
) -> Array:
    """ψ[time, state] for i dψ/dt = energies ψ + couple(t, ψ)."""

    def slope(time: float, slow: Array) -> Array:
        phases = np.exp(-1j * energies * time)
        return -1j * phases.conj() * couple(time, phases * slow)

    # Bounded, so that a step cannot pass over a pulse that has not begun.
    longest = min(np.pi / pulse.frequency, pulse.duration / 20)
    solver = DOP853(
        slope,
        0,
        start.astype(complex),
        times[-1],
        max_step=longest,
        rtol=_TOLERANCE,
        atol=_TOLERANCE / 10,
    )
    states, done = np.empty((len(times), len(start)), complex), 0
    while done < len(times):
        if failure := solver.step():
            raise ComputationError(
                f"the array's dynamics could not be integrated ({failure}); weaken the light"
            )
        reached = int(np.searchsorted(times, solver.t, side="right"))
        if reached > done:
            passed = times[done:reached]
            states[done:reached] = solver.dense_output()(passed).T * np.exp(
                -1j * np.outer(passed, energies)
            )
        done = reached
        watch(solver.t)
    return states
