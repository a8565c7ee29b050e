"""The task `thermal`: a metal cluster's lowest minimum, its melting, and its spectra when hot."""

from dataclasses import asdict, dataclass
from pathlib import Path
from time import monotonic

import numpy as np

from ...aliases import Array
from ...errors import ComputationError, InputError, Stopped
from ...parallel.farm import farm
from ...parallel.layout import Layout, Team
from ...run.ownership import CHECKPOINTS, POINTS
from ...run.plan import Context, Outcome, Plan
from ...run.remarks import Remarks
from ...run.results import Result
from ...run.session import Session
from ...timing import stopwatch
from ...units import AMU, ANGSTROM, EV, FS, KELVIN
from .files import load_arrays, save_arrays
from .metal import SODIUM, Cluster, Potential
from .minima import random_droplet, relax, search
from .report import report_thermal
from .sampling import BLOCKS, Samples
from .schema import ClusterTable, ThermalSettings
from .spectra import SpectraPlan, plan_spectra

Settings = ThermalSettings

_SEARCHES = 4  # independent, and the same on any number of ranks
_SAMPLE_FS = 20.0
_VALUES_AT_ONCE = 400_000


def _metal(table: ClusterTable) -> tuple[Potential, int, float]:
    from ase.data import atomic_masses, atomic_numbers

    if not (number := atomic_numbers.get(table.element)):
        raise InputError(
            f"cluster.element: {table.element!r:.20} is not an element; give its symbol, such as Na"
        )
    potential, given = SODIUM, table.potential
    if given:
        potential = Potential(
            given.cohesive_energy * EV,
            given.coordination,
            given.p,
            given.q,
            given.distance * ANGSTROM,
        )
    elif table.element != "Na":
        raise InputError(
            f"cluster.potential: only Na is built in; for {table.element} give "
            f"{{ cohesive_energy, p, q, distance }}"
        )
    return potential, number, atomic_masses[number] * AMU


def _excess_drift(drift: float, time: float, cluster: Cluster) -> str:
    """Return a complaint, or nothing.

    The bath exchanges N T in under a picosecond, so an error of that size in 100 ps biases
    averages by less than a per cent.
    """
    if drift < cluster.atoms * cluster.temperature * (0.02 + time / (1e5 * FS)):
        return ""
    size = f"by {drift / EV:.2g} eV" if np.isfinite(drift) else "without bound"
    where = f"in {time / FS:.0f} fs at {cluster.temperature / KELVIN:g} K"
    return f"the conserved quantity drifts {size} {where}; halve thermal.time_step"


def _try_time_step(cluster: Cluster, positions: Array, time_step: float) -> None:
    frames = 2 + 200_000 // (cluster.atoms + 25) ** 2  # a few hundredths of a second
    with np.errstate(all="ignore"):
        state = cluster.starting_state(positions, np.random.default_rng(0))
        drift = np.ptp(cluster.advance(state, time_step, 20, frames).conserved)
    if complaint := _excess_drift(drift, 20 * frames * time_step, cluster):
        raise InputError(f"thermal.time_step: {complaint}")


def plan(settings: Settings, context: Context) -> Plan:
    table = settings.thermal
    atoms = settings.cluster.atoms
    potential, number, mass = _metal(settings.cluster)
    stride = max(1, round(_SAMPLE_FS / table.time_step))
    per_block = round(table.duration / (table.time_step * stride * BLOCKS))
    if not 2 <= per_block <= 1e10 / stride or stride > 20_000:
        raise InputError(
            f"thermal.duration: {table.duration:g} fs must hold {2 * BLOCKS} samples, "
            f"{_SAMPLE_FS:g} fs apart, and at most 10¹¹ steps of 0.001 fs or more; write it "
            'like "1 ns"'
        )
    equilibration = table.duration / 10 if table.equilibration is None else table.equilibration
    hops = settings.cluster.hops or min(6 * atoms, 1000)

    trial = relax(potential, random_droplet(potential, atoms, np.random.default_rng(0)), 1e-3)[1]
    for temperature in {table.temperatures[0], table.temperatures[-1]}:
        _try_time_step(
            Cluster(potential, atoms, mass, temperature * KELVIN), trial, table.time_step * FS
        )

    chosen = {"cluster.hops": hops, "thermal.equilibration": equilibration}
    remarks = Remarks(values=settings.model_dump() | chosen)
    identity = {
        f"{name}.{key}": value
        for name in ("cluster", "thermal")
        for key, value in remarks.as_input()[name].items()
        if key not in ("temperatures", "liquid_temperature")  # A resume may add to these.
    }
    remarks += Remarks.row(
        "cluster",
        f"{settings.cluster.element}{atoms}; {_SEARCHES} searches of {hops} hops for its minimum",
    )
    remarks += Remarks.row(
        "work",
        f"{len(table.temperatures)} temperatures, each {table.duration:g} fs after "
        f"{equilibration:g} fs",
    )
    remarks += Remarks.row("ranks", f"{context.ranks}, each an ensemble of its own")
    spectra = plan_spectra(settings, trial, number, per_block * BLOCKS, context)
    warm_up = round(equilibration / (table.time_step * stride))
    run = _ThermalRun(
        temperatures=table.temperatures,
        liquid_temperature=table.liquid_temperature,
        time_step=table.time_step * FS,
        seed=table.seed,
        frames=table.frames,
        potential=potential,
        atoms=atoms,
        number=number,
        mass=mass,
        hops=hops,
        stride=stride,
        warm_up=warm_up,
        per_block=per_block,
        share=context.jobs_of_part,
        spectra=spectra.value,
    )
    work = Plan(run.execute, has_points=True, identity=identity)
    return work.after(remarks, spectra)


@dataclass(frozen=True)
class _ThermalRun:
    temperatures: list[float]  # in kelvin, which name the points
    liquid_temperature: float
    time_step: float
    seed: int
    frames: int
    potential: Potential
    atoms: int
    number: int
    mass: float
    hops: int
    stride: int  # steps between samples
    warm_up: int  # samples that are thrown away
    per_block: int
    share: slice  # of the temperatures
    spectra: SpectraPlan | None

    @property
    def reach(self) -> float:
        return 3.3 * self.potential.distance * self.atoms ** (1 / 3)

    def _file(self, session: Session, kind: str, name: str) -> Path | None:
        return session.folder and session.folder / kind / f"{name}.h5"

    def execute(self, session: Session) -> Outcome:
        ranks, temperatures, result = session.ranks, self.temperatures, Result()
        team = Team(ranks, Layout(ensembles=ranks.size))
        names = [f"{t:.12g}K" for t in temperatures]
        finished: dict[int, Samples] = {}

        def find_pending() -> list[int]:
            for index, name in enumerate(names):
                if saved := load_arrays(self._file(session, POINTS, name)):
                    finished[index] = Samples(**saved)
            return [index for index in range(len(names))[self.share] if index not in finished]

        pending = ranks.on_root(find_pending)
        session.require_computing([names[index] for index in pending], len(names))
        with stopwatch("minimum"):
            minimum, positions = self._minimum(team, session)
        with stopwatch("dynamics"):
            harvest = farm(
                team,
                pending,
                lambda index: self._sample(
                    temperatures[index], names[index], minimum, positions, session
                ),
            )
        if ranks.is_root:
            finished |= harvest.finished
            by_temperature = {temperatures[index]: finished[index] for index in sorted(finished)}
            with stopwatch("averages"):
                found = self.number, minimum, positions, self.reach, by_temperature
                report_thermal(self.liquid_temperature, *found, result)
        shortfall = ranks.broadcast(harvest.shortfall(names, result.summary))
        if not shortfall and ranks.broadcast(len(finished) < len(names)):
            result.summary["status"] = "part"
        elif self.spectra and not shortfall:
            shortfall = self.spectra.execute(session, result)
        return result, shortfall

    def _minimum(self, team: Team, session: Session) -> tuple[float, Array]:
        path, ranks = self._file(session, POINTS, "minimum"), session.ranks
        if saved := ranks.on_root(lambda: load_arrays(path)):
            return float(saved["energy"]), saved["positions"]

        def walk(index: int) -> tuple[float, Array]:
            rng = np.random.default_rng([self.seed, 0, index])
            return search(self.potential, self.atoms, self.hops, rng, session.alone().check_stop)

        session.log().write("searching for the lowest minimum")
        harvest = farm(team, range(_SEARCHES), walk)

        def lowest() -> tuple[float, Array]:
            if harvest.stopped:
                raise Stopped(harvest.stopped)
            energy, positions = min(
                (harvest.finished[index] for index in range(_SEARCHES)), key=lambda found: found[0]
            )
            save_arrays(path, {"energy": np.array(energy), "positions": positions})
            return energy, positions

        return ranks.on_root(lowest)

    def _sample(
        self, temperature: float, name: str, minimum: float, positions: Array, session: Session
    ) -> Samples:
        cluster = Cluster(self.potential, self.atoms, self.mass, temperature * KELVIN)
        checkpoint, log = self._file(session, CHECKPOINTS, name), session.log(speaks=True)
        rng = np.random.default_rng([self.seed, 1, round(temperature * 1e6)])
        state = cluster.starting_state(positions, rng)
        done = -self.warm_up
        samples = Samples.empty(self.atoms)
        try:
            if saved := load_arrays(checkpoint):
                state, done, samples = saved.pop("state"), int(saved.pop("done")), Samples(**saved)
                log.write(f"{name}: resumed at step {(done + self.warm_up) * self.stride}")
        except InputError as damaged:
            raise ComputationError(str(damaged)) from None

        total, saved_at = BLOCKS * self.per_block, monotonic()
        frames_at = np.linspace(0, total - 1, min(self.frames, total) + 1)[1:].round()
        at_once = max(1, min(2000, _VALUES_AT_ONCE // self.atoms**2))
        with log.progress(
            name, (done + self.warm_up) * self.stride, (total + self.warm_up) * self.stride
        ) as show:
            while done < total:
                count = min(at_once, -done if done < 0 else self.per_block - done % self.per_block)
                with np.errstate(all="ignore"):
                    frames = cluster.advance(state, self.time_step, self.stride, count)
                    drift = samples.follow_drift(frames)
                elapsed = (done + count + self.warm_up) * self.stride * self.time_step
                if complaint := _excess_drift(drift, elapsed, cluster):
                    raise ComputationError(complaint)
                if done >= 0:
                    kept = np.isin(np.arange(done, done + count), frames_at)
                    samples.add(done // self.per_block, frames, cluster, minimum, self.reach, kept)
                done += count
                show((done + self.warm_up) * self.stride)
                reason = session.stop.reason()
                if reason or monotonic() - saved_at > session.checkpoint_seconds:
                    save_arrays(
                        checkpoint, {**asdict(samples), "state": state, "done": np.array(done)}
                    )
                    saved_at = monotonic()
                if reason:
                    raise Stopped(reason)
        save_arrays(self._file(session, POINTS, name), asdict(samples))
        if checkpoint:
            checkpoint.unlink(missing_ok=True)
        log.write(f"{name}: finished")
        return samples
