"""The forces of excited states, their Huang-Rhys factors, and the spectra that those give."""

from dataclasses import dataclass

import numpy as np

from ...aliases import Array
from ...drivers.geometry import FINER
from ...ions.modes import Modes
from ...luminescence.vibronic import Band, huang_rhys_factors, mesh_for
from ...run.corrections import Doubt
from ...run.results import Result, add_doubt
from ...text import numbered
from ...units import AMU, ANGSTROM, EV, PER_CM

_SOFTEST = 20 * PER_CM  # Below it a mode is no oscillator.
_BRIGHT = 1e-4  # oscillator strength
_JAHN_TELLER = 0.02  # the Huang-Rhys factor from which the run tells of it
_FAR = 0.25 * ANGSTROM  # An atom that relaxes so far has left the harmonic range.
_NET, _WEAK_FORCE = 0.1, 1.0  # of a state's largest force, or of this one in eV/Å


def _within_levels(slopes: Array, levels: Array) -> tuple[Array, Array]:
    """Return for each state its level's mean slope, and the mean square of what splits the level.

    Neither depends on the basis within a level. Both are [..., state].
    """
    same = levels[:, None] == levels
    shares = same / same.sum(axis=0)
    mean = np.diagonal(slopes, axis1=-2, axis2=-1) @ shares
    return mean, (np.square(slopes * same).sum(axis=-1) @ shares - mean**2).clip(0)


@dataclass(frozen=True)
class Vibronic:
    modes: Modes | None
    temperature: float
    broadening: float
    has_origins: bool = (
        False  # The energies are those of the zero-phonon lines, as measured ones are.
    )

    def bare_lines(self, energies: Array) -> list[Band]:
        return [Band.bare(energy, self.broadening) for energy in energies]

    def report(self, energies: Array, slopes: Array, levels: Array, result: Result) -> list[Band]:
        """Return each state's band. `slopes` is [atom, axis, state, state]."""
        forces = -np.moveaxis(_within_levels(slopes, levels)[0], -1, 0) * ANGSTROM / EV
        result.summary["excitation_forces_eV_per_A"] = forces.tolist()
        nets = np.linalg.norm(forces.sum(axis=1), axis=1)
        shares = nets / np.linalg.norm(forces, axis=2).max(axis=1).clip(_WEAK_FORCE)
        if shares.max() > _NET:
            finding = (
                f"the forces of state {shares.argmax() + 1} add up to {nets[shares.argmax()]:.2g} "
                "eV/Å, and so are no better than that"
            )
            add_doubt(result, Doubt("spacing", finding, "lower grid.spacing", factor=FINER))
        if self.modes:
            return self._report_bands(self.modes, energies, slopes, levels, result)
        if len(set(levels.tolist())) < len(levels):
            result.warn(
                "the states of a degenerate level have its mean force; what splits the level, as "
                "in the Jahn-Teller effect, is given only with excitations.vibrations"
            )
        return self.bare_lines(energies)

    def _report_bands(
        self, modes: Modes, energies: Array, slopes: Array, levels: Array, result: Result
    ) -> list[Band]:
        if count := np.count_nonzero(is_soft := modes.frequencies < _SOFTEST):
            result.warn(
                f"excitations.vibrations: {count} of its modes are imaginary or below "
                f"{_SOFTEST / PER_CM:.0f}/cm, and get no Huang-Rhys factor; relax the structure"
            )
        frequencies = modes.frequencies.clip(_SOFTEST)
        mean, splitting = (
            part.T * ~is_soft for part in _within_levels(modes.along(slopes), levels)
        )
        symmetric, active = (huang_rhys_factors(g, frequencies) for g in (mean, np.sqrt(splitting)))
        factors = symmetric + active
        energies = energies + self.has_origins * factors @ frequencies
        bands = [
            Band(energy, frequencies, row, self.temperature, self.broadening)
            for energy, row in zip(energies, factors, strict=True)
        ]
        result.summary |= {
            "frequencies_per_cm": (modes.frequencies / PER_CM).tolist(),
            "huang_rhys": factors.tolist(),
            "zero_phonon_eV": [band.origin / EV for band in bands],
            "jahn_teller_eV": (active @ frequencies / EV).tolist(),
        }
        result.tables["huang_rhys"] = {
            "state": np.repeat(np.arange(len(bands)) + 1, len(frequencies)),
            "mode": np.tile(np.arange(len(frequencies)), len(bands)),
            "frequency_per_cm": np.tile(modes.frequencies / PER_CM, len(bands)),
            "huang_rhys": factors.ravel(),
            "jahn_teller_part": active.ravel(),
        }
        if split := np.flatnonzero(active.sum(axis=1) > _JAHN_TELLER).tolist():
            result.warn(
                f"the degenerate states {', '.join(str(n + 1) for n in split)} are split by "
                "vibrations (the Jahn-Teller effect), with Huang-Rhys factors that add up to "
                f"{active.sum(axis=1).max():.2g}. Their bands have the right area, mean and width, "
                "but the sidebands are right only to first order in that sum"
            )
        moves = np.einsum("km,max->kax", mean / (AMU * frequencies**2), modes.shapes)
        if far := np.flatnonzero(np.linalg.norm(moves, axis=2).max(axis=1) > _FAR).tolist():
            result.warn(
                f"in {numbered('state', [n + 1 for n in far])} an atom "
                f"would relax by over {_FAR / ANGSTROM:g} Å, where the modes are not harmonic; "
                "only the mean and the width of the absorption band hold there"
            )
        _report_spectra(bands, np.array(result.summary["oscillator_strengths"]), result)
        return bands


def _report_spectra(bands: list[Band], strengths: Array, result: Result) -> None:
    """By Kasha's rule the lowest state emits; here the lowest that light couples to, if any."""
    emitter, none = int(np.argmax(strengths > _BRIGHT)), np.zeros(1)
    mesh = mesh_for(bands, (1, -1))
    absorbed = sum(
        strength * mesh / band.vertical * band.shapes(mesh, 1, none)[0]
        for strength, band in zip(strengths, bands, strict=True)
    )
    emitted = mesh**3 * bands[emitter].shapes(mesh, -1, none)[0]
    result.summary["emitting_state"] = emitter + 1
    result.tables["vibronic_spectrum"] = {
        "energy_eV": mesh / EV,
        "absorption_per_eV": absorbed * EV,
        "emission_per_eV": emitted / (np.trapezoid(emitted, mesh / EV) + 1e-300),
    }
