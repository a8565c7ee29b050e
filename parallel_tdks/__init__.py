"""Real-space, real-time TDDFT in light that varies across the molecule.

The names in `__all__` are the public interface; the modules below this one are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ComputationError, InputError, Stopped, TdksError
from .version import __version__

if TYPE_CHECKING:
    from .api import Jellium, absorption, force_spectrum, ground_state, pulse, run
    from .io.results import Result, load_results

__all__ = [
    "ComputationError",
    "InputError",
    "Jellium",
    "Result",
    "Stopped",
    "TdksError",
    "__version__",
    "absorption",
    "force_spectrum",
    "ground_state",
    "load_results",
    "pulse",
    "run",
]


def __getattr__(name: str) -> Any:
    # Loaded on use, so that the command starts, and listens for signals, at once.
    if name not in __all__:
        raise AttributeError(f"module {__name__} has no attribute {name}")
    return getattr(
        import_module(".io.results" if name in ("Result", "load_results") else ".api", __name__),
        name,
    )


def __dir__() -> list[str]:
    return __all__
