"""One field and one table of indices, as each program writes them."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from support import plan, planned_run, relative_error, tiny

from parallel_tdks import InputError
from parallel_tdks.environment.permittivity import Tabulated
from parallel_tdks.light.sources import amplitude_of, light_of
from parallel_tdks.optical_files.indices import read_indices
from parallel_tdks.units import ANGSTROM, EV, V_PER_M

AXES = [np.linspace(-1, 1, 11), np.linspace(-0.9, 0.9, 10), np.linspace(-1, 1, 9)]  # nm
MESH = np.stack(np.meshgrid(*AXES, indexing="ij"), axis=-1)
POINTS = MESH.reshape(-1, 3)
UNITS = {"length_unit": "nm", "field_unit": "V/m"}


def field(points):
    """In V/m, and going as exp(−iωt). It is a gradient."""
    x, y, z = np.moveaxis(points, -1, 0)
    return 1e6 * np.stack([1 + y * z + 2j * x, x * z - 0.5j, x * y + z**2 + 0j], axis=-1)


def numbers(rows, separator=" ", unit="i"):
    def cell(v):
        return f"{v.real:.9g}{v.imag:+.9g}{unit}" if v.imag else f"{v.real:.9g}"

    return "".join(separator.join(map(cell, row)).replace("nan", "NaN") + "\n" for row in rows)


def plain(points=POINTS, **options):
    return numbers(np.hstack([points, field(points)]), **options)


def comsol(separator):
    head = "% Model:  gap.mph\n% Version:  COMSOL 6.2.0.290\n% Length unit:  µm\n"
    names = [f"ewfd.E{a} (V/m) @ lambda0={w}E-7" for w in (5, 6) for a in "xyz"]
    values = np.where(POINTS[:, 2:] > 0.9, np.nan, field(POINTS).conj())
    rows = numbers(np.hstack([POINTS / 1e3, 2 * values, values]), separator)
    return (
        head.replace(":  ", "," if separator == "," else ":  ")
        + "% "
        + separator.join([*"xyz", *names])
        + "\n"
        + rows
    )


def comsol_grid():
    blocks = (
        f"% Data\n% emw.E{a} (V/m)\n" + numbers(part.T.reshape(-1, 11).conj())
        for a, part in zip("xyz", np.moveaxis(field(MESH), -1, 0), strict=True)
    )
    return "% Length unit: nm\n% Grid\n" + numbers(AXES) + "".join(blocks)


SPLIT = np.hstack([POINTS, field(POINTS).real / 1e9, field(POINTS).imag / 1e9])
TEXTS = {
    "plain": (plain(unit="j"), UNITS),
    "decimal commas": ("x;y;z;Ex;Ey;Ez\r\n\r\n" + plain(separator=";").replace(".", ","), UNITS),
    "commas and tabs": (plain(separator="\t").replace(".", ","), UNITS),
    "parts by name": (
        "X [nm],Y [nm],Z [nm],Re(Ex) [V/nm],Re(Ey),Re(Ez),Im(Ex),Im(Ey),Im(Ez)\n"
        + numbers(SPLIT, ","),
        {},
    ),
    "parts in turn": (numbers(np.hstack([POINTS, field(POINTS).view(float)])[::-1]), UNITS),
    "scattered": (plain(np.random.default_rng(0).uniform(-1, 1, (2500, 3))), UNITS),
    "COMSOL": (comsol("  "), {"index": 2}),
    "COMSOL as CSV": (comsol(","), {"index": 2}),
    "COMSOL's grid": (comsol_grid(), {}),
}


def check(path, keys):
    source = {"kind": "file", "file": str(path), "position": [0.5, 0, 0]} | keys
    sources = planned_run(tiny(source=[source])).driver.work.jobs[0].sources
    points = np.random.default_rng(1).uniform(-4, 4, (20, 3))
    ours = sum(amplitude_of(s) * light_of(s, (*points.T * ANGSTROM,), np.zeros(3)) for s in sources)
    assert relative_error(ours[1:].T / V_PER_M, field((points - [0.5, 0, 0]) / 10)) < 2e-3

    def potential(x, y, z):
        return 1e7 * (x + x * y * z + 1j * x**2 - 0.5j * y + z**3 / 3) * V_PER_M * ANGSTROM

    exact = potential(*(points - [0.5, 0, 0]).T / 10) - potential(-0.05, 0, 0)
    assert relative_error(ours[0], exact) < 2e-3


@pytest.mark.parametrize("name", TEXTS)
def test_text(name, tmp_path):
    text, keys = TEXTS[name]
    (path := tmp_path / "field.txt").write_text(text, "utf-16" if "tabs" in name else "utf-8")
    check(path, keys)


def test_meep(tmp_path):
    axis = np.linspace(-1, 1, 9)
    values = field(np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1)) / 1e6
    with h5py.File(path := tmp_path / "dft.h5", "w") as file:
        for a, part in zip("xyz", np.moveaxis(values, -1, 0), strict=True):
            file[f"e{a}_0.r"], file[f"e{a}_0.i"] = part.real, part.imag
    check(path, keys := {"spacing": "0.25 nm", "field_unit": "1e6 V/m"})
    for promise, count in (({}, 1), ({"yee_grid": False}, 0)):
        remarks = plan(tiny(source=[{"kind": "file", "file": str(path)} | keys | promise])).remarks
        assert sum("yee_grid=True" in warning for warning in remarks.warnings) == count
    with pytest.raises(InputError, match="no coordinates"):
        check(path, UNITS)


@pytest.mark.parametrize("form", ["dataset", "dataset 7.3", "matrices"])
def test_lumerical(form, tmp_path):
    values, path = field(MESH), tmp_path / "monitor.mat"
    own = {a: axis[:, None] * 1e-9 for a, axis in zip("xyz", AXES, strict=True)} | {"f": [[4.8e14]]}
    if form == "matrices":
        savemat(path, own | {f"E{a}": values[..., n] for n, a in enumerate("xyz")})
    elif form == "dataset":
        savemat(path, {"E": own | {"E": values.reshape(-1, 3, order="F")}})
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            pairs = np.ascontiguousarray(values.reshape(-1, 3, order="F").T)
            file["E/E"] = pairs.view([("real", float), ("imag", float)])
            for name, data in own.items():
                file[f"E/{name}"] = np.transpose(data)
    check(path, {})


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (plain(), {"field_unit": "V/m"}, "does not state its unit of length"),
        (plain(), UNITS | {"length_unit": "Å"}, "does not cover the electrons"),
        (plain(POINTS[POINTS[:, 2] == 0]), UNITS, "must fill a volume"),
        (plain(POINTS[np.linalg.norm(POINTS, axis=1) > 0.5]), UNITS, "does not cover"),
        (comsol(" "), {}, "holds 2 fields"),
        (comsol_grid(), UNITS | {"length_unit": "um"}, "it is in nm"),
        ("x y z Ex Ey normE\n" + plain(), UNITS, "no column for Ez"),
        (plain() + "1 2 3\n", UNITS, "number of columns changed"),
        ("", UNITS, "no numbers"),
    ],
    ids=range(9),
)
def test_files_that_cannot_serve(text, keys, message, tmp_path):
    (path := tmp_path / "field.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        plan(tiny(source=[{"kind": "file", "file": str(path)} | keys]))


@pytest.mark.parametrize(
    "text",
    [
        "wl,n\n0.4,1.5\n0.6199,0.2\n0.8,0.1\n\nwl,k\n0.4,2\n0.6199,3.3\n0.8,5\n",
        "wl\tn\r\n0,4\t1,5\r\n0,6199\t0,2\r\n\r\nwl\tk\r\n0,4\t2\r\n0,6199\t3,3\r\n0,7\t4\r\n",
        'REFERENCES: "P. B.\n 1972"\nDATA:\n  - type: tabulated nk\n    data: |\n'
        "        0.4 1.5 2\n        0.6199 0.2 3.3\nCONDITIONS:\n    temperature: 293\n",
        "wavelength (nm); n; k\n400;1.5;2\n619.9;0.2;3.3\n",
        "k,n,wl (nm)\n2,1.5,400\n3.3,0.2,619.9\n",
        "n,wl\n1.5,0.4\n0.2,0.6199\nk,wl\n2,0.4\n3.3,0.6199\n",
    ],
)
def test_tables_of_indices(text, tmp_path):
    (path := tmp_path / "gold.csv").write_text(text, "utf-8-sig")
    indices = read_indices(path)
    assert Tabulated(indices.n, indices.k)(2 * EV) == pytest.approx((0.2 + 3.3j) ** 2, rel=1e-3)
