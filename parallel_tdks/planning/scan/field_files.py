"""From a [[source]] of the kind "file" to a field that covers the electrons."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import constants
from scipy.interpolate import RegularGridInterpolator

from ...aliases import Array
from ...errors import InputError
from ...inputs.light_schema import FileTable
from ...kohn_sham.systems import Model
from ...light.sampled import SampledField, field_spline
from ...optical_files.binary import read_binary
from ...optical_files.field import FieldData
from ...optical_files.field_tables import read_field_table
from ...optical_files.mesh import Mesh, as_mesh, crop, filled, resample
from ...run.fingerprint import fingerprint
from ...run.plan import Chosen, Context, Planned
from ...run.remarks import Remarks
from ...text import counted, read_start, read_text
from ...units import ANGSTROM, EV, V_PER_M, parse_unit
from ..grid.cloud import electron_cloud

MAX_TEXT_BYTES = 300_000_000
_REFUSED, _NOTICEABLE = 2e-3, 2e-4  # shares of the electrons that lie where it is unknown


@dataclass(frozen=True)
class LoadedField(Planned):
    parts: list[SampledField]  # in phase and, if there is one, a quarter period behind
    frequency: float | None  # at which it was computed, if the file says


@dataclass(frozen=True)
class Samples:
    """All that the physics takes from a file, and so its identity. Atomic units, and exp(−iωt)."""

    values: Array  # [x, y, z, component] on the axes, or [point, component]
    coordinates: list[Array]  # the three axes, or x, y and z of each point


def _read(path: Path) -> FieldData:
    return read_binary(path, read_start(path)) or read_field_table(read_text(path, MAX_TEXT_BYTES))


def _unit(key: str, given: str | None, stated: str, dimension: str) -> float:
    sizes = [parse_unit(text, dimension) for text in (given, stated) if text]
    if not sizes:
        example = "nm" if dimension == "length" else "V/m"
        raise ValueError(f'it does not state its unit of {dimension}; add {key} = "{example}"')
    if abs(sizes[0] / sizes[-1] - 1) > 1e-6:
        raise ValueError(f"it is in {stated}, and {key} says {given}; remove that key")
    return sizes[0]


def _coordinates(data: FieldData, table: FileTable) -> list[Array]:
    shape = data.values.shape[1:4]
    if data.axes is None and data.points is None:
        if not table.spacing:
            raise ValueError(
                "Meep writes no coordinates; add spacing, its unit over its resolution"
            )
        return [(np.arange(n) - (n - 1) / 2) * table.spacing * ANGSTROM for n in shape]
    if table.spacing:
        raise ValueError("it has its own coordinates; remove spacing")
    unit = _unit("length_unit", table.length_unit, data.length_unit, "length") * ANGSTROM
    axes = [unit * axis for axis in (data.axes or np.transpose(data.points))]  # type: ignore[arg-type]
    if not all(np.isfinite(axis).all() and np.ptp(axis) > 0 for axis in axes):
        raise ValueError("its points must fill a volume, and have finite coordinates")
    if data.axes and tuple(map(len, axes)) != shape:
        raise ValueError("its field does not fill its x, y and z")
    return axes


def _mesh(samples: Samples, low: Array, high: Array) -> Mesh:
    """Return the mesh around the region from `low` to `high`."""
    if samples.values.ndim == 4:
        return crop(samples.coordinates, samples.values, low, high)
    mesh = as_mesh(points := np.column_stack(samples.coordinates), samples.values)
    return crop(*mesh, low, high) if mesh else resample(points, samples.values, low, high)


def _check_cover(mesh: Mesh, origins: Array, model: Model, key: str) -> Remarks:
    (axes, values), (points, electrons) = mesh, electron_cloud(model)
    is_known = np.isfinite(values).all(axis=-1)
    known = RegularGridInterpolator(axes, 1.0 * is_known, bounds_error=False, fill_value=0)
    shares = [electrons @ (known(points - origin) < 0.99) / model.electrons for origin in origins]
    place = np.round(origins[np.argmax(shares)] / ANGSTROM, 3).tolist()
    spans = ", ".join(f"{a[0] / ANGSTROM:.3g} to {a[-1] / ANGSTROM:.3g}" for a in axes)
    text = (
        f"with its origin at {place} Å, about {100 * max(shares):.2g}% of the electrons lie "
        f"outside it or where it is NaN (near them it spans {spans} Å)"
    )
    if max(shares) > _REFUSED:
        raise ValueError(f"it does not cover the electrons: {text}; check length_unit and position")
    if max(shares) > _NOTICEABLE:
        return Remarks.warning(f"{key}.file: {text}; they feel the nearest value that is known")
    return Remarks()


def _main_phase(values: Array) -> tuple[float, bool]:
    """Return the phase that holds the most; and whether there is a rest, which doubles the work."""
    directions = values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300)
    phase = float(np.angle(np.square(directions).sum()) / 2)
    return phase, bool(np.abs((directions * np.exp(-1j * phase)).imag).max() > 1e-6)


def _parts(
    samples: Samples, position: Array, origins: Array, model: Model, key: str
) -> Chosen[list[SampledField]]:
    low, high = (model.box.centre + sign * model.box.lengths / 2 for sign in (-1, 1))
    axes, values = _mesh(samples, low - origins.max(0), high - origins.min(0))
    remarks = _check_cover((axes, values), origins, model, key)
    if not 0 < np.abs(values := filled(values)).max() < 1e6:
        raise ValueError("its field is zero, or too large for any unit")
    everywhere = samples.values.reshape(-1, 3)
    common, has_rest = _main_phase(np.where(np.isfinite(everywhere), everywhere, 0))
    values = values * np.exp(-1j * common)
    parts = [SampledField(field_spline(axes, values.real), position, phase=-common)]
    if has_rest:
        lagging = field_spline(axes, values.imag)
        parts.append(SampledField(lagging, position, phase=-common - np.pi / 2))
    return Chosen(parts, remarks=remarks)


def _how_it_is_read(data: FieldData, table: FileTable, key: str, is_conjugate: bool) -> Remarks:
    units = table.field_unit or data.field_unit
    if not table.spacing:
        units += f" and {table.length_unit or data.length_unit}"
    sign = "+" if is_conjugate else "−"
    remarks = Remarks.row(f"{key} file", f"from {data.program}, in {units}, as exp({sign}iωt)")
    remarks += Remarks.warning(*(f"{key}.file: {caveat}" for caveat in data.caveats))
    if data.columns:
        remarks += Remarks.row(f"{key} columns", data.columns)
    if table.spacing:
        remarks += Remarks.row(f"{key} mesh", "its position is that of the array's centre")
    if data.program == "Meep" and table.yee_grid is None:
        remarks += Remarks.warning(
            f"{key}.file: a file of Meep's does not say where its values lie. They are taken at "
            "the cells' centres, which is wrong by half a cell if it was written with "
            "yee_grid=True; and position must be the centre that get_array_metadata gives, as Meep "
            "moves a region onto its grid. Set yee_grid = false once you have checked both"
        )
    return remarks


def _load(data: FieldData, table: FileTable, key: str, origins: Array, model: Model) -> LoadedField:
    if (sets := len(data.values)) < (table.index or 1) or (sets > 1 and not table.index):
        raise ValueError(f"it holds {counted(sets, 'field')}; set index, from 1 to {sets}")
    index = (table.index or 1) - 1
    size = table.scale * _unit("field_unit", table.field_unit, data.field_unit, "field") * V_PER_M
    default = "engineering" if data.is_engineering else "physics"
    is_conjugate, values = (table.convention or default) == "engineering", data.values[index]
    with np.errstate(invalid="ignore"):  # what is infinite becomes NaN, and is unknown as well
        samples = Samples(
            size * (values.conj() if is_conjugate else values), _coordinates(data, table)
        )
    parts = _parts(samples, np.array(table.position) * ANGSTROM, origins, model, key)
    hertz = data.hertz[index] if len(data.hertz) == sets else 0
    return LoadedField(
        parts.value,
        frequency=hertz * constants.h / constants.e * EV or None,
        identity={f"{key}.file": fingerprint(samples)},
        remarks=parts.remarks + _how_it_is_read(data, table, key, is_conjugate),
    )


def load_field(
    table: FileTable, key: str, shifts: Array, model: Model, context: Context
) -> LoadedField:
    """`shifts` [place, axis] are the extremes of where a scan takes it."""
    path = context.path(table.file)
    try:
        origins = np.array(table.position) * ANGSTROM + shifts
        return _load(_read(path), table, key, origins, model)
    except ValueError as error:
        raise InputError(f"{key}.file: {path}: {error}") from None
    except InputError as error:
        raise InputError(f"{key}.file: {error}") from None
