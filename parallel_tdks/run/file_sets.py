"""A saved file, with the parts that other nodes have written beside it.

The file names its parts, and takes its place only when they are all on disk. Their names hold a
random token, so a set that is being written never touches the one that it will replace.
"""

import os
import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

import h5py

from ..errors import InputError
from .atomic import replacing

PARTS = "parts"  # the attribute that lists them


def part_names(path: Path, count: int) -> list[str]:
    token = secrets.token_hex(6)
    return [f"{path.stem}.{token}.{number}.part" for number in range(1, count + 1)]


def parts_of(path: Path) -> list[Path]:
    """Return none if the file cannot be read; its reader will say why."""
    with (
        suppress(OSError, ValueError, RuntimeError, KeyError),
        path.open("rb", buffering=0) as raw,
        h5py.File(raw, "r") as file,
    ):
        return named_parts(path, file)
    return []


def named_parts(path: Path, file: h5py.File) -> list[Path]:
    return [path.with_name(Path(name).name) for name in file.attrs.get(PARTS, "").split()]


def is_whole(path: Path) -> bool:
    return path.exists() and all(part.exists() for part in parts_of(path))


def remove_strays(path: Path) -> None:
    """The parts of earlier sets, and of those that were never finished."""
    pattern = re.escape(path.stem) + r"\.[0-9a-f]{12}\.\d+\.part"
    with suppress(OSError):
        if found := [
            part for part in path.parent.glob("*.part") if re.fullmatch(pattern, part.name)
        ]:
            for stray in set(found) - set(parts_of(path)):
                stray.unlink()


def remove(path: Path) -> None:
    path.unlink(missing_ok=True)
    remove_strays(path)


def adopt(source: Path, target: Path) -> None:
    """Saved files are replaced and never changed, so a hard link is as good as a copy."""
    pairs = [(part, target.with_name(part.name)) for part in parts_of(source)]
    for given, taken in (*pairs, (source, target)):
        if not given.exists():
            raise InputError(f"{given} is missing; copy it too, or remove {source}")
        if not (taken.exists() and taken.samefile(given)):
            with replacing(taken) as partial:
                try:
                    os.link(given, partial)
                except OSError:
                    shutil.copyfile(given, partial)
    remove_strays(target)
