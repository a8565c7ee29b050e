"""Which files of an output folder a run has made. No other is ever removed or replaced."""

import re
from contextlib import suppress
from pathlib import Path

import h5py

from .atomic import OWN_NAME, PARTIAL_SUFFIX
from .file_sets import parts_of

POINTS, CHECKPOINTS = "points", "checkpoints"
SIGNATURE = "Written by parallel_tdks"  # in each figure and report
_PART = re.compile(r".+\.[0-9a-f]{12}\.\d+\.part")


def is_saved_work(path: Path) -> bool:
    """Such a file records the name that it was written under, so a user's copy of it is none."""
    with (
        suppress(OSError, ValueError, RuntimeError, KeyError),
        path.open("rb", buffering=0) as raw,
        h5py.File(raw, "r") as file,
    ):
        name = file.attrs.get(OWN_NAME, path.name)  # Files before format 9 do not record it.
        return "package_version" in file.attrs and name == path.name
    return False


def is_signed(path: Path) -> bool:
    with suppress(OSError):
        return SIGNATURE.encode() in path.read_bytes()
    return False


def saved_work(folder: Path) -> list[Path]:
    """Return the finished points and the checkpoints, with the parts that other nodes wrote."""
    found = []
    for place in (folder / POINTS, folder / CHECKPOINTS):
        for path in filter(is_saved_work, place.glob("*.h5")):
            found += [path, *parts_of(path)]
        found += [p for p in place.glob("*.part") if _PART.fullmatch(p.name) and is_saved_work(p)]
    return found


def half_written(folder: Path, names: list[str]) -> list[Path]:
    """Return what a killed job has left of its saved work, and of the files of these names."""
    found = []
    for place in (folder, folder / POINTS, folder / CHECKPOINTS):
        for path in place.glob(f".*{PARTIAL_SUFFIX}"):
            name = path.name[1:].removesuffix(PARTIAL_SUFFIX)
            if name in names or re.fullmatch(r".+\.(h5|part)|\.?speed\d+(\.partial)?", name):
                found.append(path)
    return found
