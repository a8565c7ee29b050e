"""Hybrid GGAs: a share of exact exchange, and a semi-local rest that libxc gives."""

from dataclasses import dataclass, replace
from functools import cache

from .libxc import Libxc

TITLES = {
    "hyb_gga_xc_pbeh": "PBE0",
    "hyb_gga_xc_b3lyp": "B3LYP",
    "hyb_gga_xc_cam_b3lyp": "CAM-B3LYP",
    "hyb_gga_xc_lrc_wpbeh": "LRC-ωPBEh",
    "hyb_gga_xc_wb97x": "ωB97X",
    "hyb_gga_xc_wb97": "ωB97",
    "hyb_gga_xc_lc_wpbe": "LC-ωPBE",
    "hyb_gga_xc_hse06": "HSE06",
    "hyb_gga_xc_bhandhlyp": "BHandHLYP",
    "hyb_gga_xc_b3pw91": "B3PW91",
}
SHORT_NAMES = {title.lower().replace("ω", "w"): name for name, title in TITLES.items()}


def is_hybrid(functional: str | None) -> bool:
    return "hyb_" in (functional or "")


@cache
def _rest(name: str, omega: float | None) -> Libxc:
    return Libxc(name.split("+"), omega)


@dataclass(frozen=True)
class Hybrid:
    """Without an `omega` it has that of its authors, or one that is still to be tuned."""

    name: str
    omega: float | None = None
    is_tuned: bool = False
    gives_energy: bool = True  # or else its exchange is only good enough for levels and lines

    @property
    def rest(self) -> Libxc:
        return _rest(self.name, self.omega)

    @property
    def exchange(self) -> tuple[float, float, float]:
        """Return α, β and ω of the interaction (α + β erf ωr) / r."""
        return self.rest.exchange

    @property
    def is_long_ranged(self) -> bool:
        """Return whether most of its exchange is exact far away."""
        alpha, beta, _ = self.exchange
        return alpha + beta > 0.5

    def with_omega(self, omega: float | None) -> "Hybrid":
        return replace(self, omega=omega) if omega else self
