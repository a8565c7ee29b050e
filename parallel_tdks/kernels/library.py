"""The compiled kernels, in the widest instruction set that this processor has."""

import ctypes
import importlib
import os
from ctypes import c_double, c_int64, c_void_p
from functools import cache

import numpy as np

from ..aliases import Array
from ..errors import InputError

LANES = {"avx512": 8, "avx2": 4, "portable": 2}

# p: pointer, i: integer, d: double. The headers in c/ describe the arguments.
_SIGNATURES = {
    "take_turns": "pi",
    "step_with_partner": "pppip",
    "rotate": "pippp",
    "add_density": "pipppp",
    "lda": "ipipp",
    "fields_forward": "ppp",
    "fields_backward": "ppp",
    "planes_forward": "pp",
    "planes_backward": "pp",
    "convolve": "ipppp",
    "metal_forces": "pppp",
    "metal_dynamics": "ppdiipp",
}
_TYPES = {"p": c_void_p, "i": c_int64, "d": c_double}
_extension = importlib.import_module("._kernels", __package__)


class Kernels:
    """One variant of every kernel. `kernels.call("name", ...)` passes arrays as pointers."""

    def __init__(self, variant: str, lanes: int, library: str | None = None) -> None:
        self.variant, self.lanes = variant, lanes
        loaded = ctypes.CDLL(library or _extension.__file__)
        self._functions = {name: getattr(loaded, f"{name}_{variant}") for name in _SIGNATURES}
        for name, function in self._functions.items():
            function.argtypes = [_TYPES[letter] for letter in _SIGNATURES[name]]
            function.restype = None

    def call(self, name: str, *arguments: object) -> None:
        self._functions[name](*[pointer(a) if isinstance(a, np.ndarray) else a for a in arguments])


def pointer(array: Array) -> int:
    assert array.flags.c_contiguous
    assert array.dtype == np.float64
    return int(array.ctypes.data)


def supported_variants() -> list[str]:
    return [name for name in LANES if getattr(_extension, name)]


@cache
def best_kernels() -> Kernels:
    """The fastest variant, or the one that the environment variable TDKS_KERNEL names."""
    supported = supported_variants()
    variant = os.environ.get("TDKS_KERNEL", "").lower() or supported[0]
    if variant not in supported:
        raise InputError(
            f"TDKS_KERNEL={variant} cannot run here; unset it, or use {' or '.join(supported)}"
        )
    return Kernels(variant, LANES[variant])


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line. The system gives them memory only when they are written."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)
