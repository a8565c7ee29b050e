"""The shipped inputs. Each file's first line says what it is."""

import re
from pathlib import Path

from .. import registry
from ..errors import InputError


def shipped() -> dict[str, Path]:
    """Return the inputs and their files, by name."""
    top = Path(registry.__file__).parent
    homes = {top, *(top.joinpath(*registry.package_of(task).split(".")) for task in registry.TASKS)}
    return dict(sorted((path.name, path) for home in homes for path in home.glob("examples/*.*")))


def descriptions() -> dict[str, str]:
    inputs = (path for path in shipped().values() if path.suffix == ".toml")
    return {p.stem: p.read_text(encoding="utf-8").split("\n")[0].lstrip("# ") for p in inputs}


def example_files(name: str) -> dict[str, bytes]:
    """Return the input and the files that it names."""
    name, files = name.lower().removesuffix(".toml"), shipped()
    if name not in descriptions():
        raise InputError(f"there is no example {name!r}; choose from {', '.join(descriptions())}")
    text = files[f"{name}.toml"].read_text(encoding="utf-8")
    needed = re.findall(r'^[^#\n]*"([\w-]+\.(?:xyz|h5|txt|csv))"', text, re.MULTILINE)
    return {file: files[file].read_bytes() for file in (f"{name}.toml", *needed)}
