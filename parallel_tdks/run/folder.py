"""The output folder: one job at a time, and never overwritten by accident."""

import json
import re
import shutil
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from .atomic import FORMAT_VERSION, PARTIAL_SUFFIX, check_version, write_text
from .lock import LOCK, OWNER, lock

MANIFEST, LOG = "run.json", "run.log"
GROUND_STATE, POINTS, CHECKPOINTS = "ground_state.h5", "points", "checkpoints"
SPECTRA = "spectra"  # the folders of a thermal run's snapshots
_OUTPUTS = "outputs"

Physics = dict[str, Any]  # what a saved calculation depends on, by input key


def _same(saved: Any, now: Any) -> bool:
    if isinstance(saved, list) and isinstance(now, list):
        return len(saved) == len(now) and all(map(_same, saved, now))
    if isinstance(saved, int | float) and isinstance(now, int | float):
        return abs(saved - now) <= 1e-9 * max(abs(saved), abs(now)) + 1e-13
    if isinstance(saved, str) and isinstance(now, str) and re.fullmatch("[0-9a-f]{12}", saved):
        return now.split("-")[0] == saved  # format 1 has only the first part of a digest
    return bool(saved == now)


def first_difference(
    saved: Physics, now: Physics, origins: dict[str, str] | None = None
) -> str | None:
    """`origins` names what the user wrote, for the keys that follow from others."""
    now, origins = json.loads(json.dumps(now)), origins or {}
    changed = [key for key in {**saved, **now} if not _same(saved.get(key), now.get(key))]
    if not changed:
        return None
    key = next((key for key in changed if key not in origins), changed[0])
    before, after = (json.dumps(values.get(key)) for values in (saved, now))
    name = f"{key}, which follows from {origins[key]}," if key in origins else key
    before, after = (text.replace("null", "left out") for text in (before, after))
    return (
        f"{name} was {before} and is now {after}"
        if len(before + after) < 120
        else f"{name} differs"
    )


def read_manifest(folder: Path) -> dict[str, Any] | None:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        check_version(path, manifest["format_version"])
        return manifest | {"physics": dict(manifest["physics"]), _OUTPUTS: list(manifest[_OUTPUTS])}
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror})") from None
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}); choose another --out") from None


def _write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")


def record_outputs(folder: Path, names: list[str]) -> None:
    """Note the files about to be written, and remove earlier ones that they do not replace."""
    if manifest := read_manifest(folder):
        for stale in set(manifest[_OUTPUTS]) - set(names):
            (folder / Path(stale).name).unlink(missing_ok=True)
        _write_manifest(folder, manifest | {_OUTPUTS: names})


def add_output(folder: Path, name: str) -> None:
    if (manifest := read_manifest(folder)) and name not in manifest[_OUTPUTS]:
        _write_manifest(folder, manifest | {_OUTPUTS: [*manifest[_OUTPUTS], name]})


def claim(
    folder: Path, physics: Physics, origins: dict[str, str], resume: bool, overwrite: bool
) -> ExitStack:
    """Make the folder ready for this calculation and lock it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _check_vacant(folder, resume, overwrite, unless=LOCK)
        with ExitStack() as held:
            held.enter_context(lock(folder))
            _prepare(folder, physics, origins, resume, overwrite)
            return held.pop_all()
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written ({error.strerror}); choose another --out"
        ) from None


def _check_vacant(folder: Path, resume: bool, overwrite: bool, unless: str = "") -> None:
    names = {entry.name for entry in folder.iterdir() if not entry.name.endswith(PARTIAL_SUFFIX)}
    if overwrite or unless in names or not names - {LOCK, OWNER} or (resume and MANIFEST in names):
        return
    hint = "add --resume to continue that run, " if MANIFEST in names else ""
    raise InputError(
        f"{folder} is not empty; {hint}add --overwrite to replace its results, or choose "
        "another --out"
    )


def _prepare(
    folder: Path, physics: Physics, origins: dict[str, str], resume: bool, overwrite: bool
) -> None:
    _check_vacant(folder, resume, overwrite)
    for place in (folder, folder / POINTS, folder / CHECKPOINTS):
        for leftover in place.glob(f".*{PARTIAL_SUFFIX}"):
            leftover.unlink()
    if overwrite:
        # The manifest goes last, so that a job killed here leaves a folder that is still known.
        with suppress(InputError):
            record_outputs(folder, [])
        if (folder / MANIFEST).exists():
            for name in (POINTS, CHECKPOINTS, SPECTRA):
                shutil.rmtree(folder / name, ignore_errors=True)
        for name in (LOG, MANIFEST):
            (folder / name).unlink(missing_ok=True)
    if manifest := read_manifest(folder):
        if difference := first_difference(manifest["physics"], physics, origins):
            raise InputError(
                f"{folder} cannot be resumed: {difference}. Restore it, start again with "
                "--overwrite, or choose another --out"
            )
    else:
        _write_manifest(
            folder, {"format_version": FORMAT_VERSION, "physics": physics, _OUTPUTS: []}
        )
