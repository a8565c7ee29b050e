"""What sets a particle of a simple or noble metal apart from a molecule."""

from collections.abc import Sequence

_METALS = frozenset(["Li", "Na", "K", "Rb", "Cs", "Cu", "Ag", "Au", "Mg", "Al"])
_MANY = 50


def is_metal_particle(symbols: Sequence[str]) -> bool:
    """Its light is absorbed by the many electrons within, and not by the few at its Fermi level or
    far outside. So neither their spin nor the corners of the box move a peak by 0.02 eV."""
    return len(symbols) >= _MANY and set(symbols) <= _METALS
