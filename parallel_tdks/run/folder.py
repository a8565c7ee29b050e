"""The output folder: one job at a time, and never overwritten by accident."""

import json
import re
from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from .atomic import FORMAT_VERSION, PARTIAL_SUFFIX, check_version, write_text
from .file_sets import parts_of
from .identity import Identity, first_difference, only_the_frame_differs
from .lock import LOCK, OWNER, lock
from .ownership import CHECKPOINTS, POINTS, half_written, is_signed, saved_work
from .results import RESULTS, SUMMARY

MANIFEST, LOG = "run.json", "run.log"
GROUND_STATE = "ground_state.h5"
SPECTRA = "spectra"  # the folders of a thermal run's snapshots
_OUTPUTS, _RUNS = "outputs", "runs"  # in the manifest: its files, and the folders of inner runs


def read_manifest(folder: Path) -> dict[str, Any] | None:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        check_version(path, manifest["format_version"])
        manifest |= {"physics": dict(manifest["physics"]), _OUTPUTS: list(manifest[_OUTPUTS])}
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror})") from None
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a run's ({error}); move it away, or choose another --out"
        ) from None
    if _RUNS not in manifest:  # Before format 9 only a thermal run had any, and did not list them.
        snapshots = folder.glob(f"{SPECTRA}/*K_frame_*")
        manifest[_RUNS] = [f"{SPECTRA}/{snapshot.name}" for snapshot in snapshots]
    return dict(manifest)


def why_it_cannot_go_on(
    manifest: dict[str, Any], identity: Identity, origins: Mapping[str, str]
) -> str | None:
    """Return what a saved run did that this calculation would not repeat, if anything."""
    saved, version = manifest["physics"], manifest["format_version"]
    if difference := first_difference(saved, identity, origins):
        if version < FORMAT_VERSION:
            return (
                f"{difference} (an earlier release began it; CHANGELOG.md lists the new defaults)"
            )
        return difference
    if version == 1 and "absorber.width" in saved:
        return "its absorber also took the tail of the ground state, which this release keeps"
    if version == 4 and saved.get("system.spin") is not None:
        return "the stability of its ground state with spin was never tested"
    return None


def _write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")


def _begin_manifest(folder: Path, identity: Identity) -> None:
    manifest = {"format_version": FORMAT_VERSION, "physics": identity, _OUTPUTS: [], _RUNS: []}
    _write_manifest(folder, manifest)


def taken_names(folder: Path, names: Collection[str]) -> list[str]:
    """Return those of these names that a file of the user's has."""
    recorded = manifest[_OUTPUTS] if (manifest := read_manifest(folder)) else []
    present = [name for name in names if (folder / name).exists() or (folder / name).is_symlink()]
    return [name for name in present if name not in recorded and not is_signed(folder / name)]


def in_the_way(folder: Path, names: list[str]) -> str:
    listed = ", ".join(str(folder / name) for name in names)
    return f"{listed}: no run in this folder wrote that, so it is not replaced; move it away"


def refuse_taken(folder: Path, names: Collection[str]) -> None:
    if taken := taken_names(folder, names):
        raise InputError(in_the_way(folder, taken))


def record_outputs(folder: Path, names: list[str]) -> None:
    """Note the files about to be written, and remove earlier ones that they do not replace."""
    if manifest := read_manifest(folder):
        for stale in set(manifest[_OUTPUTS]) - set(names):
            (folder / Path(stale).name).unlink(missing_ok=True)
        _write_manifest(folder, manifest | {_OUTPUTS: names})


def add_output(folder: Path, name: str) -> None:
    if (manifest := read_manifest(folder)) and name not in manifest[_OUTPUTS]:
        _write_manifest(folder, manifest | {_OUTPUTS: [*manifest[_OUTPUTS], name]})


def add_runs(folder: Path, names: list[str]) -> None:
    """Note the folders, such as "spectra/a", in which this run is about to start others."""
    if manifest := read_manifest(folder):
        _write_manifest(folder, manifest | {_RUNS: [*dict.fromkeys(manifest[_RUNS] + names)]})


def _inner_runs(folder: Path) -> list[Path]:
    names = manifest[_RUNS] if (manifest := read_manifest(folder)) else []
    return [folder / name for name in names if re.fullmatch(r"\w+/\w[^/]*", name)]


def _results_in(folder: Path) -> list[Path]:
    """Return the files that a new start removes: all that is recorded but the ground state."""
    if not (manifest := read_manifest(folder)):
        return []
    found = [folder / Path(name).name for name in manifest[_OUTPUTS]] + saved_work(folder)
    for inner in filter(read_manifest, _inner_runs(folder)):
        own = (GROUND_STATE, LOG, LOCK, MANIFEST)
        found += [*_results_in(inner), *parts_of(inner / GROUND_STATE), *(inner / n for n in own)]
    return found


def start_again(folder: Path, identity: Identity) -> None:
    """Remove the results. The manifest changes last, so a job killed here leaves a known folder."""
    inner = _inner_runs(folder)
    for path in _results_in(folder):
        path.unlink(missing_ok=True)
    places = [run / name for run in (*inner, folder) for name in (POINTS, CHECKPOINTS)]
    for place in (*places, *inner, *{run.parent for run in inner}):
        with suppress(OSError):  # It holds the user's files.
            place.rmdir()
    _begin_manifest(folder, identity)


def revise(folder: Path, identity: Identity) -> None:
    """Go on with corrected settings. Saved work stays if it does not depend on them."""
    manifest = read_manifest(folder)
    if manifest and not first_difference(manifest["physics"], identity):
        _write_manifest(folder, manifest | {"physics": identity})
    else:
        start_again(folder, identity)


def _check_own_files(folder: Path, reads: Collection[Path]) -> None:
    """Refuse a folder in which the run would remove or replace what is not its own to lose."""
    wanted = {path.resolve() for path in reads}
    for path in _results_in(folder) if wanted else ():
        if path.parent.resolve() / path.name in wanted:
            raise InputError(
                f"the input reads {path}, which a run in {folder} would remove; choose another "
                "--out, or copy that file elsewhere and name the copy"
            )
    taken, ground = taken_names(folder, (RESULTS, SUMMARY)), folder / GROUND_STATE
    is_known = read_manifest(folder) is not None
    if not is_known and (folder / LOG).exists():
        taken.append(LOG)
    if ground.exists() and not is_known and ground.resolve() not in wanted:
        taken.append(GROUND_STATE)
    taken += [name for name in (POINTS, CHECKPOINTS) if (folder / name).is_file()]
    if not is_known:  # These would be taken for this run's own.
        taken += [str(path.relative_to(folder)) for path in saved_work(folder)[:1]]
    if taken:
        raise InputError(f"{in_the_way(folder, taken)}, or choose another --out")


def claim(
    folder: Path,
    identity: Identity,
    origins: Mapping[str, str],
    *,
    reads: Collection[Path],
    resume: bool,
    overwrite: bool,
) -> ExitStack:
    """Make the folder ready for this calculation and lock it. The input `reads` those files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _check_vacant(folder, resume, overwrite, unless=LOCK)
        if not (folder / LOCK).exists():  # A refusal then leaves not even a lock behind.
            _check_own_files(folder, reads)
        with ExitStack() as held:
            held.enter_context(lock(folder))
            _check_vacant(folder, resume, overwrite)
            _check_own_files(folder, reads)
            _prepare(folder, identity, origins, overwrite)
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


def _prepare(folder: Path, identity: Identity, origins: Mapping[str, str], overwrite: bool) -> None:
    manifest = read_manifest(folder)
    for leftover in half_written(folder, [MANIFEST, *(manifest[_OUTPUTS] if manifest else [])]):
        leftover.unlink()
    if not manifest:
        _begin_manifest(folder, identity)
    elif overwrite:
        (folder / LOG).unlink(missing_ok=True)
        start_again(folder, identity)
    elif only_the_frame_differs(manifest["physics"], identity):
        start_again(folder, identity)
    elif reason := why_it_cannot_go_on(manifest, identity, origins):
        raise InputError(
            f"{folder} cannot be resumed: {reason}. Its results still open. Restore the input, "
            "start again with --overwrite, or choose another --out"
        )
