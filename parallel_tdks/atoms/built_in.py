"""Which generator makes an element's potential."""

from dataclasses import dataclass

from ..functionals.names import Functional
from . import optimised, troullier_martins
from .pseudopotential import Pseudopotential

TROULLIER_MARTINS, OPTIMISED = "troullier-martins", "optimised"
_COARSE = 1.2  # times the spacing that an optimised potential is made for
_VALENCES = {
    OPTIMISED: {s: recipe.valence for s, recipe in optimised.RECIPES.items()},
    TROULLIER_MARTINS: {s: recipe.valence for s, recipe in troullier_martins.RECIPES.items()},
}
KINDS = tuple(_VALENCES)
ELEMENTS = [*{symbol: None for known in _VALENCES.values() for symbol in known}]


@dataclass(frozen=True)
class BuiltIn:
    symbol: str
    kind: str
    is_earlier: bool = False

    @property
    def valence(self) -> int:
        return _VALENCES[self.kind][self.symbol]

    @property
    def label(self) -> str:
        """What saved runs call it."""
        is_revised = self.symbol in optimised.EARLIER and not self.is_earlier
        return "built-in" if self.kind == TROULLIER_MARTINS else self.kind + " 2" * is_revised

    def generate(self, functional: Functional, spacing: float = 0.0) -> Pseudopotential:
        if self.kind == OPTIMISED:
            return optimised.generate(self.symbol, functional, self.is_earlier)
        return troullier_martins.generate(self.symbol, functional, spacing)


KNOWN_ERRORS = {
    BuiltIn("Ne", TROULLIER_MARTINS): "the Troullier-Martins potential of Ne is 0.15 eV off for an "
    'excited ion; system.pseudopotentials.Ne = "optimised" is closer',
    BuiltIn("Cu", OPTIMISED): "the built-in potential of Cu puts the d levels of CuH 0.3 eV above "
    "an all-electron calculation's; check lines that start from d levels with a file",
}


def built_in(
    symbol: str, kind: str | None = None, spacing_A: float | None = None, saved: object = None
) -> BuiltIn:
    """Of this kind; or else the one with the `saved` label; or else the best for this spacing.

    Raises ValueError if there is none.
    """
    kinds = [name for name in KINDS if symbol in _VALENCES[name]]
    if not kinds:
        raise ValueError(f"{symbol} has no built-in potential (H to Ba and Hf to Bi do)")
    if kind and kind not in kinds:
        raise ValueError(f'the only built-in potential of {symbol} is "{kinds[0]}"')
    known = [BuiltIn(symbol, name) for name in kinds if name == (kind or name)]
    if len(known) > 1 and (spacing_A or 0) > _COARSE * optimised.RECIPES[symbol].spacing:
        known.reverse()  # only the radii of the other kind grow with the spacing
    if symbol in optimised.EARLIER and kind != TROULLIER_MARTINS:
        known.append(BuiltIn(symbol, OPTIMISED, is_earlier=True))
    return next((own for own in known if own.label == saved), known[0])
