"""A scan over the delay of one source: a propagation for each."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from ...errors import InputError
from ...inputs.schema import PositionsTable
from ...kohn_sham.observables import CHARGE, FORCE
from ...kohn_sham.states import Levels
from ...planning.scan.light import AnySource
from ...real_time.record import Record
from ...run.plan import Chosen, settled
from ...run.remarks import Remarks
from ...run.results import Result, columns
from ...run.validation import Count, Time, series
from ...units import ANGSTROM, ATTONEWTON, EV, FS
from .report import PulseReport, energy_balance

MOST_DELAYS = 2000
_POINTS_PER_ORDER = 10

_Delay = Annotated[Time, Field(ge=-1e6, le=1e6)]


class DelaysTable(PositionsTable):
    delays: (
        Annotated[list[_Delay], Field(min_length=1, max_length=MOST_DELAYS), series("time")] | None
    ) = None
    source: Count | None = None

    def scanned(self, sources: Sequence[AnySource]) -> Chosen[int]:
        """Return the index of the source whose delay is scanned."""
        assert self.delays
        if len(sources) < 2:
            raise InputError("scan.delays: it moves one [[source]] against another; add a second")
        if (number := self.source or len(sources)) > len(sources):
            raise InputError(f"scan.source: the sources are numbered from 1 to {len(sources)}")
        if len(set(map(name_of, self.delays))) < len(self.delays):
            raise InputError("scan.delays: a value is given twice; remove one")
        ends = f"{min(self.delays):g} to {max(self.delays):g} fs"
        remarks = Remarks.row("delays", f"{len(self.delays)} of source {number}, from {ends}")
        if getattr(sources[number - 1], "delay", None):
            remarks += Remarks.warning(f"source[{number}].delay is not used beside scan.delays")
        return Chosen(number - 1, remarks=remarks).after(settled({"scan.source": number}))


def name_of(delay_fs: float) -> str:
    return f"delay_{delay_fs + 0.0:.12g}fs"


def report_delays(
    delays_fs: list[float],
    report: PulseReport,
    result: Result,
    levels: Levels,
    records: dict[int, Record],
) -> None:
    jobs = report.jobs
    if not (records := {n: r for n, r in sorted(records.items()) if r.steps == jobs[n].steps}):
        return
    delays, found = np.array(delays_fs)[[*records]], [jobs[n].series(r) for n, r in records.items()]
    forces = np.array([means[FORCE] for _, means in found]) / ATTONEWTON
    spans = [min(jobs[n].end_of_light, r.steps * r.time_step) / FS for n, r in records.items()]
    balances = [energy_balance(jobs[n], r, report.absorbs, result) for n, r in records.items()]
    energies = {name: np.array([each[name] for each in balances]) for name in balances[0]}
    if report.absorbs:
        energies["lost_electrons"] = np.array([r.rows[-1, CHARGE] for r in records.values()])
    result.tables["delay_scan"] = {
        "delay_fs": delays,
        **columns("force_{}_aN", forces),
        **columns("impulse_{}_aN_fs", forces * np.array(spans)[:, None]),
        **energies,
    }
    result.summary |= {"delays_fs": delays.tolist(), "mean_force_aN": forces.tolist()}
    result.summary |= {name: values.tolist() for name, values in energies.items()}
    if ions := jobs[0].ions:
        ends = np.array([record.ions[record.steps] for record in records.values()]) / ANGSTROM
        result.summary["final_positions_A"] = ends[:, 0].tolist()
        result.summary["final_velocities_A_per_fs"] = (ends[:, 1] * FS).tolist()
        result.tables["delay_scan"]["ions_kinetic_energy_eV"] = (
            ions.kinetic_energy(ends[:, 1] * ANGSTROM) / EV
        )
    report.warn(result, levels, records)
    assert report.harmonics
    spectra = [report.harmonics.table(record, _POINTS_PER_ORDER) for record in records.values()]
    result.tables["delay_harmonics"] = {
        "delay_fs": np.repeat(delays, len(spectra[0]["order"])),
        **{
            name: np.concatenate([each[name] for each in spectra])
            for name in spectra[0]
            if not name.startswith("quadrupole")
        },
    }
    report.harmonics.warn(levels, result)
