"""The keys of [output] that show orbitals."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ..run.validation import Index, Table, as_list

_NAME = re.compile(r"(homo)(?:-(\d{1,4}))?|(lumo)(?:\+(\d{1,3}))?")


def _checked(value: Any) -> str:
    if not _NAME.fullmatch(name := "".join(str(value).lower().replace("−", "-").split())):
        raise ValueError(f'must be named like "homo", "homo-1" or "lumo+2", not {value!r:.40}')
    return name


def orbital_name(place: int) -> str:
    """Places count from the lowest empty orbital, so the highest occupied one has −1."""
    name, step = ("lumo", place) if place >= 0 else ("homo", place + 1)
    return f"{name}{step:+d}" if step else name


class OrbitalsTable(Table):
    orbitals: Annotated[
        list[Annotated[str, BeforeValidator(_checked)]],
        BeforeValidator(as_list),
        Field(max_length=100),
    ] = []
    empty_levels: Annotated[Index, Field(le=1000)] = 0

    @property
    def places(self) -> list[int]:
        return sorted({int(name[4:] or 0) - name.startswith("homo") for name in self.orbitals})
