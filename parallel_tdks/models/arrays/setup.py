"""From [array] and [[cluster]] to clusters in place."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ...aliases import Array
from ...drivers.files.monomers import load_monomer
from ...errors import InputError
from ...excited.monomer import Monomer
from ...kohn_sham.occupations import whole_sets
from ...run.plan import Chosen, Context
from ...run.remarks import Remarks
from ...run.validation import validate
from ...units import ANGSTROM, EV
from .array import Cluster
from .cubes import read_monomer
from .schema import Arrangement, ArrayTable, CubesTable, Orientation

_OVERLAP_A, _CONTACT_A = 0.5, 2.0


def _turn(table: Orientation) -> Array:
    """Mirrored in the monomer's own plane y = 0, then turned about the fixed x, y and z axes."""
    rotation = Rotation.from_euler("xyz", table.rotation, degrees=True).as_matrix()
    return rotation @ np.diag([1, -1 if table.mirror else 1, 1])


def _regular(array: ArrayTable) -> list[tuple[Array, Array]]:
    """Centres in Å and turns. A ring's first cluster is on the x axis; the others turn with it."""
    count, distance = array.count or 1 + bool(array.shape), array.distance or 0.0
    if array.shape != "ring":
        return [
            (np.array([(n - (count - 1) / 2) * distance, 0, 0]), _turn(array)) for n in range(count)
        ]
    around = Rotation.from_rotvec(np.outer(np.arange(count), [0, 0, 2 * np.pi / count])).as_matrix()
    radius = distance / (2 * np.sin(np.pi / count))
    return [(radius * turn[:, 0], turn @ _turn(array)) for turn in around]


def _of_cubes(given: dict[str, Any], key: str, context: Context) -> Chosen[Monomer]:
    try:
        table = validate(CubesTable, given)
        paths = [*map(context.path, table.cubes)]
        monomer, caveats = read_monomer(
            paths, table.energies, table.oscillator_strengths, table.hydrogens
        )
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    remarks = Remarks.warning(*(f"{key}: {caveat}" for caveat in caveats))
    remarks += Remarks.row("monomer", f"{monomer.method}; its states have no charges of their own")
    return Chosen(monomer, remarks=remarks)


def _load(given: Any, key: str, context: Context) -> Chosen[Monomer]:
    if isinstance(given, dict):
        return _of_cubes(given, key, context)
    if not isinstance(given, str):
        raise InputError(f"{key}: must name a monomer file, as an excitations run writes it")
    try:
        return Chosen(load_monomer(context.path(given)))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _with_lines(monomer: Monomer, table: Orientation, key: str) -> Monomer:
    """The transition charges stay. States beyond those that are listed move with the last one."""
    if not (table.energies or table.shift):
        return monomer
    energies, given = monomer.energies_eV[1:].copy(), table.energies or []
    if len(given) > len(energies):
        raise InputError(f"{key}.energies: the monomer has only {len(energies)} excited states")
    energies += given[-1] - energies[len(given) - 1] if given else table.shift
    energies[: len(given)] = given
    if energies[0] <= 0 or (np.diff(energies) < -1e-12).any():
        name = "energies" if given else "shift"
        raise InputError(f"{key}.{name}: the lines must stay positive, and in the monomer's order")
    return replace(monomer, energies_eV=np.append(0, np.maximum.accumulate(energies)))


def make_clusters(settings: Arrangement, context: Context) -> Chosen[list[Cluster]]:
    loaded: dict[str, Chosen[Monomer]] = {}

    def monomer_of(given: Any, key: str) -> Monomer:
        if isinstance(given, Monomer):
            return given
        if repr(given) not in loaded:
            loaded[repr(given)] = _load(given, f"{key}.monomer", context)
        return loaded[repr(given)].value

    array, clusters, remarks = settings.array, [], Remarks()
    placed: list[tuple[str, Orientation, Array, Array]] = [
        (f"cluster[{n}]", table, np.array(table.position), _turn(table))
        for n, table in enumerate(settings.cluster, 1)
    ] or [("array", array, *place) for place in _regular(array)]
    for key, table, centre, turn in placed:
        monomer = monomer_of(array.monomer if table.monomer is None else table.monomer, key)
        lines = table if table.energies or table.shift is not None else array
        monomer = _with_lines(monomer, lines, key)
        states = table.states or array.states or len(monomer.energies_eV)
        if states > len(monomer.energies_eV):
            raise InputError(
                f"{key}.states: the monomer has {len(monomer.energies_eV)}, with the ground "
                "state; use no more"
            )
        if (whole := whole_sets(monomer.energies_eV * EV, states)) > states:
            row = "states", f"{whole} in place of {states}, to keep a degenerate level whole"
            if row not in remarks.rows:
                remarks += Remarks.row(*row)
            states = whole
        clusters.append(Cluster(monomer, states, centre * ANGSTROM, turn, bool(lines.energies)))
    digest = "-".join(
        _digest([part for c in clusters for part in (c.energies, c.sites, c.charges[rows])])
        for rows in (0, slice(None))
    )
    identity = {"array": digest, "array.coupling": array.coupling}
    chosen = Chosen(clusters, identity=identity, remarks=remarks + _check_apart(clusters))
    return chosen.after(*loaded.values())


def _digest(arrays: list[Array]) -> str:
    rounded = b"".join((values.round(6) + 0.0).tobytes() for values in arrays)
    return hashlib.sha256(rounded).hexdigest()[:12]


def _closest(places: list[Array]) -> tuple[float, str]:
    """Return the least distance between two clusters in Å, if they are in contact, and which
    they are."""
    owners = np.repeat(np.arange(len(places)), list(map(len, places)))
    positions = np.vstack(places) / ANGSTROM
    pairs = KDTree(positions).query_pairs(_CONTACT_A, output_type="ndarray")
    if not len(pairs := pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]]):
        return np.inf, ""
    distances = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    first, second = owners[pairs[np.argmin(distances)]] + 1
    return distances.min(), f"clusters {first} and {second} come within {distances.min():.2f} Å"


def _check_apart(clusters: list[Cluster]) -> Remarks:
    gap, charges = _closest([cluster.sites for cluster in clusters])
    if gap < _OVERLAP_A:
        raise InputError(f"array: {charges}, and overlap; move them apart")
    atoms = _closest([cluster.place(cluster.monomer.atom_positions_A) for cluster in clusters])[1]
    if not (charges or atoms):
        return Remarks()
    near = f"charges of {charges}" if charges else f"uncharged atoms of {atoms}"
    return Remarks.warning(f"the {near}; the model leaves out the overlap of their electrons")
