"""Atomic numbers and ground configurations."""

from collections.abc import Iterable

Shell = tuple[int, int]  # n, l

_FILLING = sorted(
    ((n, l) for n in range(1, 8) for l in range(min(n, 4))), key=lambda s: (sum(s), s)
)
# Ground states off Madelung's rule (NIST Atomic Spectra Database): electrons that move, from, to.
_EXCEPTIONS: dict[int, tuple[int, Shell, Shell]] = {
    **dict.fromkeys((24, 29), (1, (4, 0), (3, 2))),
    **dict.fromkeys((41, 42, 44, 45, 47), (1, (5, 0), (4, 2))),
    46: (2, (5, 0), (4, 2)),
    **dict.fromkeys((57, 58, 64), (1, (4, 3), (5, 2))),
    **dict.fromkeys((78, 79), (1, (6, 0), (5, 2))),
    **dict.fromkeys((89, 91, 92, 93, 96), (1, (5, 3), (6, 2))),
    90: (2, (5, 3), (6, 2)),
}


def atomic_number(symbol: str) -> int:
    from ase.data import atomic_numbers

    return int(atomic_numbers[symbol])


def chemical_symbol(number: float) -> str:
    from ase.data import chemical_symbols

    return str(chemical_symbols[round(number)]) if 0 < number < 118.5 else f"Z = {number:g}"


def configuration(number: int, exceptions: bool = True) -> dict[Shell, float]:
    """Electrons in each shell, innermost first."""
    shells, left = {}, float(number)
    for n, l in _FILLING:
        shells[n, l] = min(left, 4 * l + 2)
        left -= shells[n, l]
    if exceptions and number in _EXCEPTIONS:
        moved, source, target = _EXCEPTIONS[number]
        shells[source], shells[target] = shells[source] - moved, shells[target] + moved
    return {shell: electrons for shell, electrons in sorted(shells.items()) if electrons}


def _outermost(shells: list[tuple[Shell, float]], valence: float) -> dict[Shell, float]:
    taken = {}
    for shell, electrons in reversed(shells):
        if valence > 1e-6:
            taken[shell] = min(electrons, valence)
            valence -= electrons
    return dict(sorted(taken.items()))


def valence_configuration(number: int, valence: float) -> dict[Shell, float]:
    """Return the outermost `valence` electrons. An f shell may count as outside the next s and
    p."""
    whole = configuration(number)
    late_f = sorted(whole.items(), key=lambda s: (s[0][0] + 1, 1.5) if s[0][1] == 3 else s[0])
    choices = [_outermost(order, valence) for order in (list(whole.items()), late_f)]
    return next((taken for taken in choices if taken.items() <= whole.items()), choices[0])


def by_momentum(shells: Iterable[tuple[int, float]]) -> tuple[float, ...]:
    """Return the electrons with l = 0 to 3, from pairs of l and electrons."""
    pairs = list(shells)
    return tuple(sum(max(count, 0.0) for pair, count in pairs if pair == l) for l in range(4))
