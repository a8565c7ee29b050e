"""Spectra of a hot cluster: a task on the grid for each of several snapshots, and their mean."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...aliases import Array
from ...atoms.built_in import KINDS
from ...errors import ComputationError, InputError, TdksError
from ...parallel.farm import farm
from ...parallel.layout import Layout, Team
from ...run.folder import SPECTRA, add_runs
from ...run.plan import Chosen, Context
from ...run.planning import Request, make_plan
from ...run.remarks import Remarks
from ...run.results import Result, Table
from ...run.runner import Options, run_request
from ...run.session import Session
from ...run.validation import folded
from ...timing import stopwatch
from ...units import ANGSTROM, EV, KELVIN
from .schema import ThermalSettings

# For each task: its table, and the columns that are averaged.
_AVERAGED = {
    "absorption": ("strength_per_eV",),
    "force-spectrum": ("force_x_aN", "force_y_aN", "force_z_aN"),
}


def _request(settings: dict[str, Any], number: int, positions_A: Array) -> Request:
    from ase import Atoms

    return Request(settings, Atoms([number] * len(positions_A), positions_A))


@dataclass(frozen=True)
class SpectraPlan:
    settings: dict[str, Any]
    task: str
    number: int
    temperatures: list[float]
    snapshots: int
    cold: bool

    def _draw(self, result: Result) -> list[tuple[str, int, Array]]:
        """Snapshots as far apart in time as the run allows: their group, frame and positions."""
        drawn = [("0K", 0, result.fields["trajectory_minimum_A"][0])] if self.cold else []
        table = result.tables["thermal"]
        for temperature in self.temperatures:
            group, row = f"{temperature:.12g}K", list(table["temperature_K"]).index(temperature)
            frames = result.fields[f"trajectory_{group}_A"]
            chosen = np.linspace(-1, len(frames) - 1, self.snapshots + 1)[1:].round().astype(int)
            drawn += [(group, int(frame), frames[frame]) for frame in chosen]
            spread = np.sqrt(table["heat_capacity"][row]) * temperature * KELVIN / EV
            if (
                independent := (spread / table["potential_energy_error_eV"][row]) ** 2
            ) < 2 * self.snapshots:
                result.warn(
                    f"the run at {group} holds only about {independent:.0f} independent "
                    "states, so its snapshots are correlated; lengthen thermal.duration"
                )
        return drawn

    def execute(self, session: Session, result: Result) -> TdksError | None:
        ranks = session.ranks
        drawn = ranks.on_root(lambda: self._draw(result))
        names = [f"{group}_frame_{frame}" for group, frame, _ in drawn]
        ensembles = max(n for n in range(1, len(drawn) + 1) if ranks.size % n == 0)
        team = Team(ranks, Layout(ranks.size // ensembles, 1, ensembles))
        if folder := session.folder:
            ranks.on_root(lambda: add_runs(folder, [f"{SPECTRA}/{name}" for name in names]))

        def solve(index: int) -> Table:
            out = session.folder and session.folder / SPECTRA / names[index]
            options = Options(
                out,
                bool(out),
                stop=session.stop,
                checkpoint_seconds=session.checkpoint_seconds,
                nested=True,
            )
            request = (
                _request(self.settings, self.number, drawn[index][2])
                if team.ensemble.is_root
                else Request({})
            )
            try:
                found = run_request(request, options, team.ensemble)
            except InputError as error:
                raise ComputationError(str(error)) from None
            session.log(speaks=team.ensemble.is_root).write(f"{names[index]}: spectrum finished")
            return found.tables[self.task.replace("-", "_")] | {
                "warnings": np.array(found.warnings, dtype=str)
            }

        with stopwatch("spectra"):
            harvest = farm(team, range(len(drawn)), solve)
        shortfall = ranks.broadcast(harvest.shortfall(names, result.summary))
        if ranks.is_root and not shortfall:
            groups: dict[str, list[Table]] = {}
            for index, table in sorted(harvest.finished.items()):
                groups.setdefault(drawn[index][0], []).append(table)
            if warned := [
                index for index, table in sorted(harvest.finished.items()) if len(table["warnings"])
            ]:
                result.warn(
                    f"{len(warned)} of the spectra have warnings; {names[warned[0]]}: "
                    f"{harvest.finished[warned[0]]['warnings'][0]}"
                )
            self._report(groups, result)
        return shortfall

    def _report(self, groups: dict[str, list[Table]], result: Result) -> None:
        energies = next(iter(groups.values()))[0]["energy_eV"]
        table = result.tables["thermal_spectra"] = {"energy_eV": energies}
        for group, tables in groups.items():
            for column in _AVERAGED[self.task]:
                values = (
                    np.array([np.interp(energies, t["energy_eV"], t[column]) for t in tables])
                    if self.task == "absorption"
                    else np.array([t[column] for t in tables])
                )
                table[f"mean_{group}_{column}"], table[f"error_{group}_{column}"] = _mean_and_error(
                    values
                )
        result.summary["spectra_temperatures_K"] = [float(group[:-1]) for group in groups]
        if self.task == "absorption":
            # The centre and the standard deviation of the strength function over its energies.
            means = [table[f"mean_{group}_strength_per_eV"] for group in groups]
            centres = [float(np.average(energies, weights=mean)) for mean in means]
            each = [
                [np.average(t["energy_eV"], weights=t["strength_per_eV"]) for t in tables]
                for tables in groups.values()
            ]
            result.summary |= {
                "plasmon_eV": centres,
                "plasmon_error_eV": [
                    float(_mean_and_error(np.array(spectrum))[1]) for spectrum in each
                ],
                "plasmon_width_eV": [
                    float(np.sqrt(max(np.average((energies - centre) ** 2, weights=mean), 0)))
                    for centre, mean in zip(centres, means, strict=True)
                ],
            }


def _mean_and_error(values: Array) -> tuple[Array, Array]:
    return values.mean(axis=0), values.std(axis=0) / np.sqrt(max(len(values) - 1, 1))


def plan_spectra(
    settings: ThermalSettings,
    trial: Array,
    number: int,
    samples: int,
    context: Context,
) -> Chosen[SpectraPlan | None]:
    """Checks the inner task's input on a trial geometry, before the dynamics."""
    if not (table := settings.spectra):
        return Chosen(None)
    temperatures = table.temperatures or settings.thermal.temperatures
    if missing := set(temperatures) - set(settings.thermal.temperatures):
        raise InputError(
            f"spectra.temperatures: add {min(missing):g} K to thermal.temperatures too"
        )
    if table.snapshots > min(settings.thermal.frames, samples):
        raise InputError(
            "spectra.snapshots: they are drawn from the thermal.frames; raise those, and "
            "thermal.duration"
        )
    try:
        inner = folded(table.run)
        system = folded(inner.get("system", {}))
    except (ValueError, AttributeError):
        raise InputError("spectra.run: must be the input of a task, with each key once") from None
    task = str(inner.get("task")).lower()
    if (
        task not in _AVERAGED
        or {"structure", "jellium", "cage"} & set(system)
        or "parallel" in inner
    ):
        raise InputError(
            'spectra.run: needs task = "absorption" or "force-spectrum", and neither a '
            "structure nor [parallel]"
        )
    # All snapshots must be treated alike, and as in the thesis: without spin, and in a closed box.
    inner.setdefault("absorber", False)
    inner["system"] = {"spin": "none"} | system | {"structure": "the snapshot"}
    if isinstance(files := system.get("pseudopotentials"), dict):
        inner["system"]["pseudopotentials"] = {
            symbol: name if str(name).lower() in KINDS else str(context.path(str(name)))
            for symbol, name in files.items()
        }
    try:
        checked = make_plan(
            _request(inner, number, trial / ANGSTROM),
            replace(context, ranks=1, share=(1, 1)),
        )
    except InputError as error:
        raise InputError(f"spectra.run.{error}") from None
    text = f"{task} of {table.snapshots} snapshots at {len(temperatures)} temperatures"
    return Chosen(
        SpectraPlan(inner, task, number, temperatures, snapshots=table.snapshots, cold=table.cold),
        remarks=Remarks.warning(*checked.remarks.warnings) + Remarks.row("spectra", text),
    )
