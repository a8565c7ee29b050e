"""The shipped inputs. Each file's first line says what it is."""

import re
from pathlib import Path

from ..errors import InputError

FOLDER = Path(__file__).parent


def descriptions() -> dict[str, str]:
    inputs = sorted(FOLDER.glob("*.toml"))
    return {
        path.stem: path.read_text(encoding="utf-8").split("\n")[0].lstrip("# ") for path in inputs
    }


def example_files(name: str) -> dict[str, bytes]:
    """The input and the files that it names."""
    name = name.lower().removesuffix(".toml")
    if name not in descriptions():
        raise InputError(f"there is no example {name!r}; choose from {', '.join(descriptions())}")
    text = (FOLDER / f"{name}.toml").read_text(encoding="utf-8")
    needed = re.findall(r'^[^#\n]*"([\w-]+\.(?:xyz|h5))"', text, re.MULTILINE)
    return {file: (FOLDER / file).read_bytes() for file in (f"{name}.toml", *needed)}
