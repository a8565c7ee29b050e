"""Whether light frees electrons, and whether the grid can then hold them."""

from collections.abc import Sequence

from ...light.profiles import Beam
from ...reports.limits import ADD_AN_ABSORBER
from ...run.corrections import Doubt
from ...run.plan import Chosen
from ...run.remarks import Remarks
from ...units import ANGSTROM
from ..grid.strong_light import StrongLight
from ..groundwork import Groundwork

_SURELY_ABOVE = 1.3  # times the free atoms' binding energy; the run checks what lies below


def foresee_ionisation(groundwork: Groundwork, photon: float, is_strong: bool = False) -> Remarks:
    """Ask for an absorber, where the program may add one, if light is sure to free electrons."""
    is_above = photon > _SURELY_ABOVE * groundwork.setup.binding
    if "absorber" not in groundwork.remarks.defaults or not (is_strong or is_above):
        return Remarks()
    finding = "the walls would reflect the electrons that the light frees"
    return Remarks.doubt(Doubt("absorber", finding, ADD_AN_ABSORBER))


def strong_light(groundwork: Groundwork, beams: Sequence[Beam]) -> Chosen[StrongLight]:
    """It doubts a grid that cannot hold what these beams do."""
    setup, absorber = groundwork.setup, groundwork.absorber
    light = StrongLight.of(beams, centre := setup.model.system.centre, -setup.binding)
    positions = setup.positions * ANGSTROM if len(setup.numbers) else centre[None]
    layer = absorber.width * ANGSTROM if absorber else 0.0
    remarks = Remarks.doubt(*light.doubts_of_grid(setup.model.box, positions, layer))
    photon = max((beam.pulse.frequency for beam in beams), default=0.0)
    remarks += foresee_ionisation(groundwork, photon, is_strong=bool(light.fields))
    return Chosen(light, remarks=remarks)
