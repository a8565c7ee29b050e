"""The longest of Cayley's steps that keeps forces within 1%, lines within 10 meV and harmonics
within 20% in power. The step lowers an excitation energy ω by up to ω³ dt² / 12."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...kohn_sham.systems import JelliumSphere, Model
from ...light.pulses import Pulse
from ...light.sources import Dipole, Source
from ...real_time.cayley import plasma_limit, pumping_limit
from ...units import EV, FS
from ..scan.light import deepest_potential

_LONGEST = 0.02 * FS
_OF_PLASMA_LIMIT = 0.88
WIDEST_SPECTRUM = 200.0  # E_max dt; a polynomial for more takes long to fit, and is noisy
_IN_BONDS = 0.25  # what a bond adds to a free atom's highest density, as in N₂
_IN_JELLIUM = 2.0  # the highest density over the background's
_STEPS_PER_CYCLE = 50  # A polarizability then errs by (ω dt / 2)² = 0.4%.
_LINE_SHIFT = 8e-3 * EV
# The phase that a line may lose during a pulse. On its flank a force changes by a fifth of that.
_PHASE_FOR_FORCES, _PHASE_FOR_HARMONICS = 0.035, 1.0
_LAG_OF_IONS = 0.08  # ΔV in a bond that they compress, before H₀ catches up
_KICK = 0.45  # the largest phase that the light gives in one step


@dataclass(frozen=True)
class Asked:
    """It holds what a propagation must resolve."""

    sources: Sequence[Source] = ()  # the strongest
    pulses: Sequence[Pulse] = ()
    lines: float = 0.0  # the highest energy of a spectrum by kicks
    harmonics: float = 0.0  # the energy of the highest
    moves_ions: bool = False

    @property
    def frequency(self) -> float:
        return max((pulse.frequency for pulse in self.pulses), default=0.0)

    @property
    def duration(self) -> float:
        return max((pulse.effective_duration for pulse in self.pulses), default=0.0)


def peak_density(model: Model) -> float:
    """Return a guess from above."""
    if isinstance(system := model.system, JelliumSphere):
        return _IN_JELLIUM * model.electrons / (4 / 3 * np.pi * system.radius**3)
    return _IN_BONDS + max(float(atom.density.max()) for atom in system.atoms.values())


def _for_shift(shift: float, energy: float) -> float:
    return math.sqrt(12 * shift / energy**3) if energy else math.inf


def highest_harmonic(time_step: float, duration: float) -> float:
    """Return the energy up to which this step holds the harmonics of a pulse."""
    return float((12 * _PHASE_FOR_HARMONICS / duration / time_step**2) ** (1 / 3))


def accuracy_limits(asked: Asked, model: Model) -> dict[str, float]:
    """Return the longest step that each demand allows."""
    limits = {f"lines up to {asked.lines / EV:.3g} eV": _for_shift(_LINE_SHIFT, asked.lines)}
    if not asked.pulses:
        return limits
    steps = []
    for pulse in set(asked.pulses):
        top = pulse.frequency + 2 * np.pi / pulse.effective_duration  # with its bandwidth
        shift = min(_LINE_SHIFT, _PHASE_FOR_FORCES / pulse.effective_duration)
        steps.append(min(_for_shift(shift, top), 2 * np.pi / top / _STEPS_PER_CYCLE))
    shift = _PHASE_FOR_HARMONICS / asked.duration
    return limits | {
        f"light of {asked.frequency / EV:.3g} eV": min(steps),
        f"harmonics up to {asked.harmonics / EV:.3g} eV": _for_shift(shift, asked.harmonics),
        "the strength of the light": _KICK / (deepest_potential(asked.sources, model.box) + 1e-30),
    }


def longest_step(asked: Asked, model: Model, spread: float) -> tuple[float, str]:
    """Return it, and what sets it. `spread` is the width of the spectrum of H."""
    wide = deepest_potential([s for s in asked.sources if not isinstance(s, Dipole)], model.box)
    highest, cause = (
        wide + _LAG_OF_IONS * asked.moves_ions,
        "light" if wide > _LAG_OF_IONS else "ions",
    )
    limits = accuracy_limits(asked, model) | {
        "the plasma frequency": _OF_PLASMA_LIMIT * plasma_limit(peak_density(model)),
        f"the potential of the {cause}": math.sqrt(pumping_limit(spread, 1) / (highest + 1e-30)),
        "the fine grid": WIDEST_SPECTRUM / spread,
        "the usual upper bound": _LONGEST,
    }
    reason = min(limits, key=limits.__getitem__)
    return limits[reason], reason
