"""Which generator makes an element's potential."""

from dataclasses import dataclass

from ..functionals.names import Functional
from . import optimised, troullier_martins
from .pseudopotential import Pseudopotential

TROULLIER_MARTINS, OPTIMISED, HARD = "troullier-martins", "optimised", "hard"
TIGHT = "tight"
_RECIPES = {
    OPTIMISED: optimised.RECIPES,
    HARD: optimised.HARD,
    TIGHT: optimised.TIGHT,
}
_VALENCES = {
    kind: {symbol: recipe.valence for symbol, recipe in recipes.items()}
    for kind, recipes in _RECIPES.items()
}
_VALENCES[TROULLIER_MARTINS] = {s: each.valence for s, each in troullier_martins.RECIPES.items()}
KINDS = (OPTIMISED, TROULLIER_MARTINS, HARD, TIGHT)
ELEMENTS = [*{symbol: None for known in _VALENCES.values() for symbol in known}]
_FINE, _COARSE = 1.07, 1.2  # times the spacing that a potential is made for


@dataclass(frozen=True)
class BuiltIn:
    symbol: str
    kind: str

    @property
    def valence(self) -> int:
        return _VALENCES[self.kind][self.symbol]

    @property
    def label(self) -> str:
        """Return the name that saved runs give it. A changed recipe needs another."""
        return "built-in" if self.kind == TROULLIER_MARTINS else self.kind

    def generate(self, functional: Functional, spacing: float = 0.0) -> Pseudopotential:
        if self.kind == TROULLIER_MARTINS:
            return troullier_martins.generate(self.symbol, functional, spacing)
        return optimised.generate(self.symbol, functional, _RECIPES[self.kind][self.symbol])


KNOWN_ERRORS = {
    BuiltIn("Ne", TROULLIER_MARTINS): "the Troullier-Martins potential of Ne is 0.15 eV off for an "
    'excited ion; system.pseudopotentials.Ne = "optimised" is closer',
    BuiltIn("Cu", OPTIMISED): "the built-in potential of Cu puts the d levels of CuH 0.3 eV above "
    "an all-electron calculation's; check lines that start from d levels with a file",
    BuiltIn(
        "Pt", OPTIMISED
    ): "the built-in potential of Pt puts the highest level of PtH2 0.18 eV above "
    "PySCF's; check lines that start from d levels with a file",
}


def kinds_of(symbol: str, kind: str | None = None) -> list[BuiltIn]:
    """Return the named kind, or else all kinds, with the usual one first.

    Raises ValueError if there is none.
    """
    kinds = [name for name in KINDS if symbol in _VALENCES[name]]
    if not kinds:
        raise ValueError(f"{symbol} has no built-in potential (H to Ba and Hf to Bi do)")
    if kind and kind not in kinds:
        raise ValueError(f"the built-in potential of {symbol} can only be {' or '.join(kinds)}")
    return [BuiltIn(symbol, name) for name in ([kind] if kind else kinds)]


def kind_of_label(label: str) -> str | None:
    """Return the built-in kind that a saved run names so, unless that was a file."""
    return next((kind for kind in KINDS if BuiltIn("", kind).label == label), None)


def built_in(symbol: str, kind: str | None = None) -> BuiltIn:
    return kinds_of(symbol, kind)[0]


def best_for(spacing_A: float, choices: list[BuiltIn]) -> BuiltIn:
    symbol = choices[0].symbol
    if len(choices) == 1:
        return choices[0]
    if symbol in optimised.HARD and spacing_A < _FINE * optimised.HARD[symbol].spacing:
        return BuiltIn(symbol, HARD)
    if (usual := optimised.RECIPES.get(symbol)) and spacing_A > _COARSE * usual.spacing:
        return BuiltIn(symbol, TROULLIER_MARTINS)  # whose radii grow with the spacing
    return choices[0]


def known_spacing(choices: list[BuiltIn], moves_atoms: bool) -> float | None:
    """Return the default in Å, for the elements whose potential follows from the spacing."""
    symbol = choices[0].symbol
    if symbol not in optimised.HARD or len(choices) == 1:
        return None
    recipe = (optimised.HARD if moves_atoms else optimised.RECIPES).get(symbol)
    return recipe.spacing if recipe else None
