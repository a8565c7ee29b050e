"""From [tip] and [substrate] to an environment."""

from dataclasses import replace

import numpy as np

from ...aliases import Array
from ...environment.base import Environment
from ...environment.outline import Outline, outline_through, sphere_outline
from ...environment.permittivity import Oscillators, Permittivity
from ...environment.substrate import Film, Substrate
from ...environment.tip import Tip
from ...errors import InputError
from ...inputs.junction_schema import FilmTable, SubstrateTable, TipTable
from ...inputs.schema import Junction
from ...optical_files.profiles import read_profile
from ...run.plan import Context, Notes
from ...units import ANGSTROM, EV
from .materials import make_permittivity, static_permittivity

_CONDUCTOR = Oscillators(1e15)
_LARGEST_A = 3e4


def _from_file(name: str, context: Context, notes: Notes) -> Outline:
    try:
        profile = read_profile(context.path(name))
        if not 1 <= (size := np.ptp(profile.points_A, axis=0).max()) <= _LARGEST_A:
            raise ValueError(
                f"it measures {size:.3g} Å, read with {profile.columns}; a tip has 1 to "
                f"{_LARGEST_A:.0f} Å, so check the unit in its header"
            )
        outline = outline_through(profile.points_A * ANGSTROM, f"the outline in {name}", ANGSTROM)
    except InputError as error:
        raise InputError(f"tip.profile: {error}") from None
    except ValueError as error:
        raise InputError(f"tip.profile: {name}: {error}") from None
    corners = len(outline.pieces) - 1
    notes.show("tip.profile", f"{profile.columns}; {corners} corner{'s' * (corners != 1)}")
    notes.warnings += [f"tip.profile: {name}: {caveat}" for caveat in profile.caveats]
    return outline


def make_outline(table: TipTable, context: Context, notes: Notes) -> Outline:
    if table.profile or not table.radius:
        if table.radius:
            raise InputError("tip.radius: tip.profile already gives the whole shape; remove one")
        return _from_file(table.profile or "", context, notes)
    text, protrusion, cone = f"a sphere of radius {table.radius:g} Å", None, None
    if bump := table.protrusion:
        height = bump.height or bump.radius
        protrusion = bump.radius * ANGSTROM, height * ANGSTROM
        text += f", a protrusion of radius {bump.radius:g} Å and height {height:g} Å"
    if shaft := table.cone:
        cone = np.radians(shaft.angle), shaft.length * ANGSTROM
        text += f", a shaft of {shaft.angle:g}° and {shaft.length:g} Å"
    try:
        return sphere_outline(table.radius * ANGSTROM, protrusion, cone, text)
    except ValueError as error:
        raise InputError(f"tip.protrusion: {error}") from None


def make_tip(
    outline: Outline, permittivity: Permittivity, feedback: bool, substrate: Substrate | None
) -> Environment:
    return Tip(outline, permittivity, feedback, substrate)


def make_environment(
    settings: Junction,
    outline: Outline | None,
    frequencies: Array,
    context: Context,
    notes: Notes,
) -> Environment | None:
    def material(table: TipTable | SubstrateTable | FilmTable, key: str) -> Permittivity:
        return make_permittivity(
            table.permittivity, f"{key}.permittivity", frequencies, context, notes
        )

    tip, substrate = settings.tip, None
    metal = tip and material(tip, "tip")
    if table := settings.substrate:
        film = None
        if layer := table.film:
            film = Film(layer.thickness * ANGSTROM, material(layer, "substrate.film"))
        substrate = Substrate(table.height * ANGSTROM, material(table, "substrate"), film)
    return (
        make_tip(outline, metal, tip.feedback, substrate)
        if tip and metal and outline
        else substrate
    )


def biased_tip(outline: Outline, table: SubstrateTable, voltage: float, notes: Notes) -> Tip:
    """Return the junction's two conductors. A positive substrate raises an electron on the tip."""
    substrate = Substrate(table.height * ANGSTROM, _CONDUCTOR)
    if film := table.film:
        static = film.static_permittivity or static_permittivity(film.permittivity)
        if not static:
            raise InputError("substrate.film.static_permittivity: is missing; a voltage needs it")
        notes.show("film", f"its static permittivity is {static:g}")
        substrate = replace(substrate, film=Film(film.thickness * ANGSTROM, Oscillators(static)))
    return Tip(outline, _CONDUCTOR, False, substrate, static_energy=voltage * EV)
