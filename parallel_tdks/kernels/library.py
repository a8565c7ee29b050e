"""A package's C kernels, in the widest instruction set that this processor has.

Structures, constants and signatures are read from the package's headers, so C declares them alone.
"""

import os
import re
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI

from ..aliases import Array
from ..errors import InputError
from ..parallel.communicator import Communicator

LANES = {"avx512": 8, "avx2": 4, "portable": 2}  # in double precision
_ARRAYS = {"d": "double[]", "f": "float[]", "l": "int64_t[]", "i": "int32_t[]"}


def supported_variants() -> list[str]:
    return [name for name in LANES if getattr(import_module("._processor", __package__), name)]


_agreed: list[str] = []


def agree_on_variant(ranks: Communicator) -> None:
    """The narrowest that any rank needs, since the variants pad their arrays differently."""
    _agreed[:] = [min(ranks.all_gather(ranks.together(_own_variant)), key=LANES.__getitem__)]


def best_variant() -> str:
    return _agreed[0] if _agreed else _own_variant()


@cache
def _own_variant() -> str:
    """Return the fastest, or the one that the environment variable TDKS_KERNEL names."""
    supported = supported_variants()
    variant = os.environ.get("TDKS_KERNEL", "").lower() or supported[0]
    if variant not in supported:
        raise InputError(
            f"TDKS_KERNEL={variant} cannot run here; unset it, or use {' or '.join(supported)}"
        )
    return variant


def _source(header: Path) -> str:
    text = re.sub(r"/\*.*?\*/", "", header.read_text(encoding="utf-8"), flags=re.DOTALL)
    return re.sub(r'#include "(.*)"', lambda name: _source(header.parent / name[1]), text)


@cache
def constants(package: str) -> dict[str, int]:
    defined = re.findall(r"^#define (\w+) (\d+) *$", _source(_header(package)), re.MULTILINE)
    return {name: int(value) for name, value in defined}


def _header(package: str) -> Path:
    return Path(import_module(package).__path__[0]) / "c/kernels.h"


class Kernels:
    """One variant of a package's kernels. Arrays are passed as pointers, and None as null."""

    def __init__(self, package: str, variant: str, lanes: int = 0, library: str = "") -> None:
        is_single, self._ffi = "SINGLE" in constants(package), FFI()
        self.variant, self.lanes = variant, (lanes or LANES[variant]) * (1 + is_single)
        self.dtype = np.dtype(np.float32 if is_single else np.float64)
        source, built = _source(_header(package)), find_spec(f"{package}._kernels")
        lines = [f"#define {name} {value}" for name, value in constants(package).items()]
        lines += [f"typedef {'float' if is_single else 'double'} number;"]
        lines += re.findall(r"typedef struct \{.*?\} \w+;", source, re.DOTALL)
        kernels = re.findall(r"^KERNEL\((\w+)\)(\(.*?\))", source, re.DOTALL | re.MULTILINE)
        self._ffi.cdef(
            "\n".join(lines + [f"void {name}_{variant}{rest};" for name, rest in kernels])
        )
        self._library = self._ffi.dlopen(library or str(built and built.origin))

    def _for_c(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return self._ffi.from_buffer(_ARRAYS[value.dtype.char], value)
        if isinstance(value, (list, tuple)):
            return [self._for_c(item) for item in value]
        if isinstance(value, dict):
            return {key: self._for_c(item) for key, item in value.items()}
        return self._ffi.NULL if value is None else value

    def call(self, name: str, *arguments: Any) -> None:
        getattr(self._library, f"{name}_{self.variant}")(*map(self._for_c, arguments))

    def new(self, kind: str, *items: Any, **fields: Any) -> Any:
        """Return a structure of these fields, or an array of these items. It keeps them alive."""
        made = self._ffi.new(f"{kind}{'*' if fields else '[]'}", self._for_c(fields or items))
        return self._ffi.gc(self._ffi.cast(f"{kind}*", made), lambda _: (made, items, fields))


_loaded = cache(Kernels)


def best_kernels(package: str) -> Kernels:
    return _loaded(package, best_variant())


def aligned_zeros(shape: tuple[int, ...], dtype: Any = float) -> Array:
    """Zeros that start on a cache line. The system gives them memory only when they are written."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 16, dtype)
    start = -raw.ctypes.data % 64 // raw.itemsize
    return raw[start : start + size].reshape(shape)
