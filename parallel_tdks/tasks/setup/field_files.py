"""From a [[source]] of the kind "file" to a field that covers the electrons."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import constants
from scipy.interpolate import RegularGridInterpolator

from ...aliases import Array
from ...errors import InputError
from ...kohn_sham.systems import Model
from ...light.sampled import SampledField, field_spline
from ...optical_files.binary import read_binary
from ...optical_files.field import FieldData
from ...optical_files.mesh import Mesh, as_mesh, crop, filled, resample
from ...optical_files.tables import read_table
from ...run.plan import Context, Notes
from ...text import read_start, read_text
from ...units import ANGSTROM, EV, V_PER_M, parse_unit
from .cloud import electron_cloud
from .light_schema import FileTable

MAX_TEXT_BYTES = 300_000_000
_REFUSED, _NOTICEABLE = 2e-3, 2e-4  # shares of the electrons that lie where it is unknown


@dataclass(frozen=True)
class LoadedField:
    parts: list[SampledField]  # in phase and, if there is one, a quarter period behind
    frequency: float | None  # at which it was computed, if the file says


def _read(path: Path) -> FieldData:
    return read_binary(path, read_start(path)) or read_table(read_text(path, MAX_TEXT_BYTES))


def _unit(key: str, given: str | None, stated: str, dimension: str) -> float:
    sizes = [parse_unit(text, dimension) for text in (given, stated) if text]
    if not sizes:
        example = "nm" if dimension == "length" else "V/m"
        raise ValueError(f'it does not state its unit of {dimension}; add {key} = "{example}"')
    if abs(sizes[0] / sizes[-1] - 1) > 1e-6:
        raise ValueError(f"it is in {stated}, and {key} says {given}; remove that key")
    return sizes[0]


def _mesh(data: FieldData, values: Array, table: FileTable, low: Array, high: Array) -> Mesh:
    """In atomic units of length, around the region from `low` to `high`."""
    if data.axes is None and data.points is None:
        if not table.spacing:
            raise ValueError(
                "Meep writes no coordinates; add spacing, its unit over its resolution"
            )
        step = table.spacing * ANGSTROM
        axes = [(np.arange(n) - (n - 1) / 2) * step for n in values.shape[:3]]
        return crop(axes, values, low, high)
    if table.spacing:
        raise ValueError("it has its own coordinates; remove spacing")
    unit = _unit("length_unit", table.length_unit, data.length_unit, "length") * ANGSTROM
    axes = [unit * own for own in (data.axes or np.transpose(data.points))]  # type: ignore[arg-type]
    if not all(np.isfinite(axis).all() and np.ptp(axis) > 0 for axis in axes):
        raise ValueError("its points must fill a volume, and have finite coordinates")
    if data.axes:
        if tuple(map(len, axes)) != values.shape[:3]:
            raise ValueError("its field does not fill its x, y and z")
        return crop(axes, values, low, high)
    mesh = as_mesh(points := np.column_stack(axes), values)
    return crop(*mesh, low, high) if mesh else resample(points, values, low, high)


def _check_cover(mesh: Mesh, origins: Array, model: Model, key: str, notes: Notes) -> None:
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
        notes.warnings.append(f"{key}.file: {text}; they feel the nearest value that is known")


def _main_phase(values: Array) -> tuple[float, bool]:
    """The phase that holds the most; and whether there is a rest, which doubles the work."""
    directions = values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300)
    phase = float(np.angle(np.square(directions).sum()) / 2)
    return phase, bool(np.abs((directions * np.exp(-1j * phase)).imag).max() > 1e-6)


def _load(
    data: FieldData, table: FileTable, key: str, origins: Array, model: Model, notes: Notes
) -> LoadedField:
    if (sets := len(data.values)) < (table.index or 1) or (sets > 1 and not table.index):
        raise ValueError(f"it holds {sets} field{'s' * (sets > 1)}; set index, from 1 to {sets}")
    index, box = (table.index or 1) - 1, model.box
    size = table.scale * _unit("field_unit", table.field_unit, data.field_unit, "field") * V_PER_M
    low, high = box.centre - box.lengths / 2, box.centre + box.lengths / 2
    axes, values = _mesh(
        data, data.values[index], table, low - origins.max(0), high - origins.min(0)
    )
    _check_cover((axes, values), origins, model, key, notes)
    values = size * filled(values)
    if not 0 < np.abs(values).max() < 1e6:
        raise ValueError("its field is zero, or too large for any unit")
    default = "engineering" if data.is_engineering else "physics"
    is_conjugate = (table.convention or default) == "engineering"
    everywhere = np.nan_to_num(data.values[index].reshape(-1, 3), posinf=0, neginf=0)
    common, has_rest = _main_phase(everywhere.conj() if is_conjugate else everywhere)
    values = (values.conj() if is_conjugate else values) * np.exp(-1j * common)
    position = np.array(table.position) * ANGSTROM
    parts = [
        SampledField(field_spline(axes, part), position, phase=-common - lag)
        for part, lag in ((values.real, 0), (values.imag, np.pi / 2))[: 1 + has_rest]
    ]
    digest = hashlib.sha256(everywhere.astype(np.complex64).tobytes() + size.hex().encode())
    notes.physics[f"{key}.file"] = digest.hexdigest()[:16]
    notes.show(f"{key} file", f"from {data.program}, as exp({'−+'[is_conjugate]}iωt)")
    hertz = data.hertz[index] if len(data.hertz) == sets else 0
    return LoadedField(parts, hertz * constants.h / constants.e * EV or None)


def load_field(
    table: FileTable, key: str, shifts: Array, model: Model, context: Context, notes: Notes
) -> LoadedField:
    """`shifts` [place, axis] are the extremes of where a scan takes it."""
    path = context.path(table.file)
    try:
        origins = np.array(table.position) * ANGSTROM + shifts
        return _load(_read(path), table, key, origins, model, notes)
    except ValueError as error:
        raise InputError(f"{key}.file: {path}: {error}") from None
    except InputError as error:
        raise InputError(f"{key}.file: {error}") from None
