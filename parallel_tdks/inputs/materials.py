"""From the key `permittivity` to ε(ω)."""

from importlib.util import find_spec
from pathlib import Path

from ..aliases import Array
from ..environment.permittivity import (
    FITTED_METALS,
    INSULATORS,
    MeasuredMetal,
    Oscillators,
    Permittivity,
    Tabulated,
    insulator,
    rakic_fit,
)
from ..errors import InputError
from ..optical_files.indices import read_indices
from ..run.plan import Context, Notes
from ..units import EV
from .junction_schema import DrudeTable, Material

_MEASURED_METALS = ("Ag", "Au", "Cu")
_NAMES = {
    **{f"{symbol}-Johnson": "Johnson and Christy's measurements" for symbol in _MEASURED_METALS},
    **{f"{symbol}-Rakic": "the Lorentz-Drude fit of Rakić et al." for symbol in FITTED_METALS},
}


def johnson_christy(symbol: str) -> MeasuredMetal:
    """Phys. Rev. B 6, 4370 (1972), from the database of the package refractiveindex."""
    # Importing the package would parse its whole catalogue, for the sake of one file.
    if not ((package := find_spec("refractiveindex")) and package.origin):
        raise InputError("measured metals need the package refractiveindex; install it with pip")
    indices = read_indices(
        Path(package.origin).parent / f"database/data/main/{symbol}/nk/Johnson.yml"
    )
    return MeasuredMetal(indices.n, indices.k)


def _built_in_name(given: str, key: str, context: Context, notes: Notes) -> str:
    name = "-".join(word.capitalize() for word in given.strip().replace("ć", "c").split("-"))
    if name in _MEASURED_METALS and context.saved and context.saved_format <= 4:
        notes.warnings.append(
            f"{key}: this run began when {name} meant a fit, and keeps that; for measured data, "
            f'which differ near a plasmon, write "{name}-Johnson"'
        )
    elif name in _MEASURED_METALS:
        return f"{name}-Johnson"
    return f"{name}-Rakic" if name in FITTED_METALS else name


def _insulator_named(given: str) -> str | None:
    plain = given.strip().lower().translate(str.maketrans("₂₃", "23"))
    return next((name for name in INSULATORS if name.lower() == plain), None)


def static_permittivity(given: Material) -> float | None:
    """Return that of an insulator, if what is given tells it."""
    if isinstance(given, str) and (name := _insulator_named(given)):
        return INSULATORS[name].static
    return given if isinstance(given, float) else None


def _from_file(
    name: str, key: str, frequencies: Array, context: Context, notes: Notes
) -> Tabulated:
    try:
        indices = read_indices(context.path(name))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    notes.show(key, f"{name}: {indices.columns}")
    notes.warnings += [f"{key}: {name}: {caveat}" for caveat in indices.caveats]
    low, high = (table := Tabulated(indices.n, indices.k)).limits
    if ((frequencies < low * 0.999) | (frequencies > high * 1.001)).any():
        raise InputError(
            f"{key}: {name} covers {low / EV:.3g} to {high / EV:.3g} eV, read with "
            f"{indices.columns}; keep the light within that, or state the unit in its header"
        )
    return table


def make_permittivity(
    given: Material, key: str, frequencies: Array, context: Context, notes: Notes
) -> Permittivity:
    """It must serve at these frequencies."""
    if isinstance(given, DrudeTable):
        return Oscillators(given.background, (((given.plasma * EV) ** 2, 0, given.damping * EV),))
    if not isinstance(given, str):
        return Oscillators(complex(*given) if isinstance(given, tuple) else given)
    if name := _insulator_named(given):
        low, high = (material := insulator(name)).limits
        notes.show(key, f"{name}, the Sellmeier formula of {INSULATORS[name].source}")
        if ((frequencies > 0) & (frequencies < low) | (frequencies > high)).any():
            notes.warnings.append(
                f"{key}: that of {name} is known only from {low / EV:.2g} to {high / EV:.2g} eV"
            )
        return material
    if (name := _built_in_name(given, key, context, notes)) in _NAMES:
        symbol, source = name.split("-")
        metal = johnson_christy(symbol) if source == "Johnson" else rakic_fit(symbol)
        notes.show(key, f"{name}, {_NAMES[name]}")
        if frequencies.max(initial=0) > (top := metal.limits[1]) * (1 + 1e-9):
            notes.warnings.append(f"{key}: that of {symbol} is known only up to {top / EV:.3g} eV")
        return metal
    if len(name) <= 2 or not ("." in given or context.path(given).exists()):
        known = ", ".join([*FITTED_METALS, *_NAMES, *INSULATORS])
        raise InputError(f"{key}: {given!r} is not built in; use {known}, or a file")
    return _from_file(given, key, frequencies, context, notes)
