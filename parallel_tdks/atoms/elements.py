"""Atomic numbers and ground configurations."""

Shell = tuple[int, int]  # n, l

_FILLING = sorted(
    ((n, l) for n in range(1, 8) for l in range(min(n, 4))), key=lambda s: (sum(s), s)
)
_COINAGE_METALS = {29: 4, 47: 5, 79: 6}  # d¹⁰ s¹, with the s shell's n


def atomic_number(symbol: str) -> int:
    from ase.data import atomic_numbers

    return int(atomic_numbers[symbol])


def chemical_symbol(number: float) -> str:
    from ase.data import chemical_symbols

    return str(chemical_symbols[round(number)]) if 0 < number < 118.5 else f"Z = {number:g}"


def configuration(number: int) -> dict[Shell, float]:
    """Electrons in each shell by Madelung's rule, innermost first."""
    shells, left = {}, float(number)
    for n, l in _FILLING:
        if left > 0:
            shells[n, l] = min(left, 4 * l + 2)
            left -= shells[n, l]
    if number in _COINAGE_METALS:
        shells[_COINAGE_METALS[number], 0], shells[_COINAGE_METALS[number] - 1, 2] = 1, 10
    return dict(sorted(shells.items()))


def valence_configuration(number: int, valence: float) -> dict[Shell, float]:
    """The outermost `valence` electrons."""
    shells = {}
    for shell, electrons in reversed(configuration(number).items()):
        if valence > 1e-6:
            shells[shell] = min(electrons, valence)
            valence -= electrons
    return dict(sorted(shells.items()))
