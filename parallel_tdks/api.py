"""The tasks as functions. Keyword arguments are the tables of an input file, as dictionaries.

Under MPI, call them on all ranks. Every rank gets the result; its `fields` are on the root alone.
"""

import re
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, get_args

from .errors import InputError, TdksError
from .parallel.world import world
from .run.results import Result
from .run.runner import Options, Request, run_request
from .structures.fullerenes import Cage

_SYSTEM_KEYS = ("charge", "pseudopotentials", "functional", "spin", "moments", "bonds")
_OPTIONS = ("out", "resume", "overwrite", "verbose")
_SINGULAR = {"sources": "source", "clusters": "cluster"}
# Messages are written for the command and its input file. These put them in the caller's terms.
_FLAGS = {"--(resume|overwrite)": r"\1=True", "--out": "out="}
_KEYWORDS = {
    rf"system\.({'|'.join(_SYSTEM_KEYS)})": r"\1",
    r"system\.(structure|cage)": "system",
    r"system\.jellium": "Jellium",
    r"(source|cluster)(\[\d+\])": r"\1s\2",
    r"\[\[(source|cluster)\]\]": r"entry in \1s=",
    r"\[(absorber|pulse|scan|parallel|grid|loss|tip|substrate)\]": r"\1={...}",
}


@dataclass(frozen=True)
class Jellium:
    """A sphere at the origin that is neutral with `electrons`. Lengths are in Å."""

    electrons: float
    radius: float | str
    surface_width: float | str = 0.2


def run(
    source: str | Path | dict[str, Any],
    out: str | Path | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    verbose: bool = False,
) -> Result:
    """Run an input file, or its content as a dictionary. Without `out` no file is written."""
    request = Request(source if isinstance(source, dict) else Path(source))
    return _run(request, out, resume, overwrite, verbose)


def _run(
    request: Request,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    verbose: bool = False,
    wording: dict[str, str] = _FLAGS,
) -> Result:
    def reworded(message: str) -> str:
        for pattern, replacement in wording.items():
            message = re.sub(rf"(?<![^\s(]){pattern}(?![\w/-])", replacement, message)
        return message

    if resume and (overwrite or out is None):
        raise InputError("resume=True needs out=, and excludes overwrite=True")
    options = Options(None if out is None else Path(out), resume, overwrite, verbose)
    try:
        result = run_request(request, options)
    except TdksError as error:
        raise type(error)(reworded(str(error))) from None
    result.summary["warnings"] = [reworded(message) for message in result.warnings]
    if world().is_root and not verbose:
        for message in result.warnings:
            warnings.warn(message, stacklevel=2)
    return result


def _task(name: str, arguments: dict[str, Any], atoms: Any = None) -> Result:
    options = {key: arguments.pop(key) for key in _OPTIONS if key in arguments}
    tables = {_SINGULAR.get(key, key): value for key, value in arguments.items()}
    return _run(Request({**tables, "task": name}, atoms), **options, wording=_FLAGS | _KEYWORDS)


def _system_task(name: str, system: Any, arguments: dict[str, Any]) -> Result:
    table = {key: arguments.pop(key) for key in _SYSTEM_KEYS if key in arguments}
    atoms = None
    if isinstance(system, Jellium):
        table["jellium"] = asdict(system)
    elif isinstance(system, str) and system.lower() in get_args(Cage):
        table["cage"] = system
    elif isinstance(system, str | Path):
        table["structure"] = str(system)
    elif hasattr(system, "get_center_of_mass"):
        table["structure"], atoms = "the Atoms object", system
    else:
        raise InputError(
            "system: give an ASE Atoms object, a Jellium, or the path of a structure file"
        )
    return _task(name, {**arguments, "system": table}, atoms)


def ground_state(system: Any, **tables: Any) -> Result:
    """Levels, total energy and density of an ASE `Atoms`, a `Jellium` or a structure file.

    All tasks also take `charge`, `spin`, `pseudopotentials`, `functional` and the options of `run`.
    """
    return _system_task("ground-state", system, tables)


def pulse(system: Any, **tables: Any) -> Result:
    """Force, torque, moments and harmonics; needs `pulse` and `sources`."""
    return _system_task("pulse", system, tables)


def absorption(system: Any, **tables: Any) -> Result:
    """Polarizability, strength function and peaks."""
    return _system_task("absorption", system, tables)


def force_spectrum(system: Any, **tables: Any) -> Result:
    """The mean force at many frequencies; needs `pulse`, `sources` and `spectrum`."""
    return _system_task("force-spectrum", system, tables)


def force_map(system: Any, **tables: Any) -> Result:
    """Images of the force, the torque and the power; needs `scan`, `sources` and `spectrum`."""
    return _system_task("force-map", system, tables)


def excitations(system: Any, **tables: Any) -> Result:
    """Excited states and their transition charges; `result.monomer` serves `exciton_array`."""
    return _system_task("excitations", system, tables)


def relax(system: Any, **tables: Any) -> Result:
    """The nearest minimum of the energy; `result.positions_A` holds it."""
    return _system_task("relax", system, tables)


def vibrations(system: Any, **tables: Any) -> Result:
    """Normal modes, infrared and Raman intensities; with `scan` or `tip`, their images."""
    return _system_task("vibrations", system, tables)


def exciton_array(**tables: Any) -> Result:
    """The dynamics of coupled monomers; needs `array` or `clusters`, `pulse` and `sources`."""
    return _task("exciton-array", tables)


def cage_response(system: Any, **tables: Any) -> Result:
    """Tight-binding RPA for an ASE `Atoms`, a structure file, or a cage's name such as "C60"."""
    return _system_task("cage-response", system, tables)


def hot_cluster(**tables: Any) -> Result:
    """The task `thermal`: a metal cluster at temperatures; needs `cluster` and `thermal`."""
    return _task("thermal", tables)


def nuclear_correlation(**tables: Any) -> Result:
    """RPA correlation energies of N = Z nuclei; needs `nuclei`."""
    return _task("nuclear-correlation", tables)
