"""`exciton-array` without a pulse: the photon maps of the states of one exciton."""

from dataclasses import dataclass

import numpy as np

from ...aliases import Array
from ...drivers.photon_maps import TILE_BYTES, Transitions, map_transitions
from ...errors import InputError
from ...imaging.scanning import Scanning
from ...imaging.scene import Scene
from ...luminescence.mixed_states import level_energies
from ...planning.junction.bodies import make_outline
from ...planning.scan.light import Lighting, refuse_own_pulses, refuse_retardation
from ...planning.scan.places import Shape, distance_from_system, find_places, gaps_of
from ...planning.scan.scanning import plan_scanning, with_default_source
from ...reports.lines import report_lines
from ...run.plan import Context, Notes, Outcome, Plan
from ...run.results import Result
from ...run.session import Session
from ...timing import stopwatch
from ...units import ANGSTROM, DEGENERATE_EXCITONS
from .array import Cluster
from .excitons import Excitons, one_exciton_states
from .light import WIDTH_A
from .schema import MapSettings
from .setup import make_clusters

MOST_EXCITONS = 200
# From the nearest atom. The validation case point-charges measures the errors down to _NEAR.
_NEAR, _NEAREST = 2.5 * ANGSTROM, 1.5 * ANGSTROM
_POOR_FIT = 0.1


def _check_fits(clusters: list[Cluster], notes: Notes) -> None:
    """A state's images are about as wrong as the potential of its charges, at any gap."""
    poor = {
        (state, float(error))
        for cluster in clusters
        for state, error in enumerate(cluster.monomer.fit_errors[0, 1 : cluster.states], 1)
        if error > _POOR_FIT
    }
    if poor:
        states = ", ".join(map(str, sorted({state for state, _ in poor})))
        notes.warnings.append(
            f"array.monomer: point charges give the potential of these states badly: {states}. It "
            f"is up to {max(error for _, error in poor):.0%} off, and so are their couplings, "
            "shifts and widths. The task excitations maps one molecule without such charges"
        )


def _check_gaps(scanning: Scanning, shape: Shape, notes: Notes) -> None:
    scene, positions = scanning.scenes[0], scanning.places.positions
    gaps = [("source", distance_from_system(shape, at).min()) for _, at in scene.dipoles(positions)]
    for key, body in scene.environment.parts().items() if scene.environment else ():
        gaps.append((key, gaps_of(body, positions, shape).min()))
    for key, gap in gaps:
        text = f"{key}: it comes within {gap / ANGSTROM:.2g} Å of an atom"
        if gap < _NEAREST:
            raise InputError(f"{text}, and so into the electrons; move it away")
        if gap < 0.999 * _NEAR:
            notes.warnings.append(
                f"{text}, where point charges stand badly for the electrons. Keep "
                f"{_NEAR / ANGSTROM:g} Å, or use the task excitations"
            )


def plan_maps(settings: MapSettings, context: Context) -> Plan:
    settings = with_default_source(settings)
    notes = Notes(resolved=settings.model_dump())
    for key in ("method", "tolerance", "max_iterations"):
        del notes.resolved["array"][key]
        if key in settings.array.model_fields_set:
            notes.warnings.append(f"a map does not use array.{key}, which belongs to a [pulse]")
    clusters = make_clusters(settings, context, notes)
    if (count := sum(cluster.states - 1 for cluster in clusters)) > MOST_EXCITONS:
        raise InputError(
            f"array.states: the array has {count} states of one exciton, and a map takes "
            f"{MOST_EXCITONS}; keep fewer of each cluster"
        )
    if files := [n for n, source in enumerate(settings.source, 1) if source.kind == "file"]:
        raise InputError(f'source[{files[0]}].kind: an array takes "dipole" or "uniform"')
    refuse_retardation(settings.source, "source", "remove retarded")
    refuse_own_pulses(settings.source, "remove it")
    sites = sum(len(cluster.sites) for cluster in clusters)
    context.require_memory(2e8 + 60.0 * sites**2 * bool(settings.substrate), "use fewer clusters")
    excitons = one_exciton_states(clusters, settings.array.coupling)
    if excitons.energies[0] <= 0:
        raise InputError(
            "array: the coupling exceeds the monomer's energy; move the clusters apart"
        )
    atoms = np.vstack([cluster.place(cluster.monomer.atom_positions_A) for cluster in clusters])
    shape = Shape(atoms, 0.0, np.mean([cluster.centre for cluster in clusters], axis=0))
    outline = make_outline(settings.tip, context, notes) if settings.tip else None
    places = find_places(settings, shape, outline)
    apex = outline.lowest / ANGSTROM if outline else None
    needed = TILE_BYTES + 400.0 * len(places.positions) * (count + 4)
    context.require_memory(needed, "scan fewer positions")
    physics = notes.physics | {"array.coupling": settings.array.coupling}
    sources = Lighting(settings.source, 0, WIDTH_A * ANGSTROM, notes, None, apex).sources()
    cloud = excitons.sites, np.ones(len(excitons.sites))
    scanning = plan_scanning(
        settings, sources, places, outline, np.zeros(0), shape, lambda: cloud, context, notes
    )
    scanning = scanning.settled(excitons.energies)
    notes.physics = physics  # Nothing is saved, so a resume may change the light.
    _check_gaps(scanning, shape, notes)
    _check_fits(clusters, notes)
    notes.show("array", f"{len(clusters)} clusters, {count} excitons and {sites} charges in all")
    notes.show("photon map", f"{len(places.positions):,} positions")
    return Plan(notes, _MapRun(clusters, excitons, shape, scanning).execute)


@dataclass(frozen=True)
class _MapRun:
    clusters: list[Cluster]
    excitons: Excitons
    shape: Shape
    scanning: Scanning

    def _resolved(self) -> Scene:
        scene, weights = self.scanning.scenes[0], np.square(self.excitons.charges).sum(axis=0)
        if not scene.environment:
            return scene
        weights = weights / (weights.max() or 1) + 0.05
        return scene.resolved(self.scanning.places.outermost, self.excitons.sites, weights)

    def _geometry(self) -> dict[str, Array]:
        return {
            "positions_A": self.shape.positions / ANGSTROM,
            "atomic_numbers": np.concatenate([c.monomer.atomic_numbers for c in self.clusters]),
            "sites_A": self.excitons.sites / ANGSTROM,
            "centre_A": self.shape.centre / ANGSTROM,
            "jellium_radius_A": np.array(0.0),
            "exciton_amplitudes": self.excitons.amplitudes,
        }

    def execute(self, session: Session) -> Outcome:
        excitons, result = self.excitons, Result(geometry=self._geometry())
        report_lines(excitons.energies, excitons.dipoles, result)
        with stopwatch("photon map"):
            scene = session.ranks.on_root(self._resolved)
            levels = level_energies(excitons.energies, DEGENERATE_EXCITONS)
            transitions = Transitions(excitons.energies, levels, excitons.sites, -excitons.charges)
            map_transitions(self.scanning, scene, transitions, session, result)
        return result, None
