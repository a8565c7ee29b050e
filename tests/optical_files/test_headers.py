"""Headers in many spellings and orders give the same table, or are refused by name."""

import re

import numpy as np
import pytest
from support import plan, relative_error, tiny

import parallel_tdks as tdks
from parallel_tdks.environment.permittivity import Tabulated
from parallel_tdks.optical_files.field_tables import read_field_table
from parallel_tdks.optical_files.indices import read_indices
from parallel_tdks.units import EV, parse_unit

RNG = np.random.default_rng(0)
POINTS, FIELD = RNG.uniform(-9, 9, (5, 3)), RNG.normal(size=(5, 3)) + 1j * RNG.normal(size=(5, 3))
CARTESIAN = ["Re(E{0}) Im(E{0})", "E{0}Re E{0}Im", "E{0}_real E{0}_imag", "E{0}.r E{0}.i"]
CARTESIAN += [
    "Re{{E{0}}} Im{{E{0}}}",
    "E{0}~(real) E{0}~(imag)",
    "Re~E{0} Im~E{0}",
    "E_{0}_re E_{0}_im",
]
CARTESIAN += ["real(ewfd.E{0}) imag(ewfd.E{0})", "E{0}~real E{0}~imaginary"]
POLAR = ["|E{0}| arg(E{0})", "E{0}_mag E{0}_phase", "abs(E{0}) angle(E{0})"]
WITH_UNIT = ["{} [{}]", "{}({})", "{} ({})", "{}_{}", "{} in {}", "row"]
ENERGIES, INDEX = np.array([0.8, 1.5, 2, 3.1]), np.array([0.5 + 9j, 0.2 + 5j, 0.3 + 3j, 1.4 + 2j])


def written(rng, columns):
    """Each column is a name, a unit and values."""
    columns = [columns[n] for n in rng.permutation(len(columns))]
    separator, mark = rng.choice([" ", "   ", "\t", ",", ", ", ";"]), rng.choice(["", "# ", "%"])
    style, case = rng.choice(WITH_UNIT), rng.choice([str, str, str.lower, str.upper])
    names = [
        case(name) if style == "row" or not unit else style.format(case(name), unit)
        for name, unit, _ in columns
    ]
    head = [mark + rng.choice(["", "", "columns: "] if mark else [""]) + separator.join(names)]
    if style == "row":
        head.append(mark + separator.join(f"[{unit or '-'}]" for _, unit, _ in columns))
    head = rng.choice(["", "# Run 7 on a tip\n", "2024 results\n\n"]) + "\n".join(head)
    head += rng.choice(["\n", "\n" + "-" * 40 + "\n", "\n#\n", "\n# =====\n# exported today\n"])
    rows = [
        separator.join(f"{x:.10g}" for x in row)
        for row in zip(*(c[2] for c in columns), strict=True)
    ]
    rows.insert(2, rng.choice(["", "# a second sample"]))
    return head + "\n".join(rows) + "\n"


@pytest.mark.parametrize("seed", range(8))
def test_any_spelling_and_order_of_a_field(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        lengths, style = rng.choice(["nm", "um", "Å", "m"], 3), rng.choice(CARTESIAN + POLAR)
        columns = [
            (a, u, p / parse_unit(u, "length"))
            for a, u, p in zip("xyz", lengths, POINTS.T, strict=True)
        ]
        for axis, values in zip("xyz", FIELD.T, strict=True):
            unit = rng.choice(["V/m", "kV/cm", "V/nm"])
            first, second = (name.replace("~", " ") for name in style.format(axis).split())
            scaled = values / parse_unit(unit, "field")
            if style in POLAR:
                columns += [(first, unit, abs(scaled)), (second, "deg", np.angle(values, True))]
            else:
                columns += [(first, unit, scaled.real), (second, unit, scaled.imag)]
        columns += [("Re(Hx)", "A/m", np.ones(5))] * rng.integers(2)
        data = read_field_table(text := written(rng, columns))
        assert (
            relative_error(data.points * parse_unit(data.length_unit, "length"), POINTS) < 1e-8
        ), text
        assert (
            relative_error(data.values[0] * parse_unit(data.field_unit, "field"), FIELD) < 1e-8
        ), text
        assert not data.caveats, text


@pytest.mark.parametrize("seed", range(4))
def test_any_spelling_and_order_of_indices(seed, tmp_path):
    rng = np.random.default_rng(seed)
    photons = [
        *((name, "nm", 1239.841984 / ENERGIES) for name in ("wl", "Wavelength", "lambda", "λ")),
        *((name, "eV", ENERGIES) for name in ("Energy", "E", "photon energy")),
        ("wavelength", "µm", 1.239841984 / ENERGIES),
        ("frequency", "THz", 241.798924 * ENERGIES),
        ("wavenumber", "cm-1", 8065.54394 * ENERGIES),
    ]
    pairs = [
        (names, INDEX) for names in ("n k", "n kappa", "refractive~index extinction~coefficient")
    ]
    pairs += [(names, INDEX**2) for names in ("eps1 eps2", "Re(eps) Im(eps)", "e1 e2", "ε' ε''")]
    for _ in range(40):
        names, values = pairs[rng.integers(len(pairs))]
        first, second = (name.replace("~", " ") for name in names.split())
        columns = [
            photons[rng.integers(len(photons))],
            (first, "", values.real),
            (second, "", values.imag),
        ]
        (path := tmp_path / "gold.txt").write_text(text := written(rng, columns), "utf-8")
        indices = read_indices(path)
        assert Tabulated(indices.n, indices.k)(2 * EV) == pytest.approx(INDEX[2] ** 2, 1e-6), text


def rows(count):
    return "".join(" ".join(map(str, row)) + "\n" for row in np.arange(4 * count).reshape(4, -1))


@pytest.mark.parametrize(
    "header",
    [
        "a b c d e f g h i",
        "x y z Ex Ey Ez",
        "x y z Re(Hx) Im(Hx) Re(Hy) Im(Hy) Re(Hz) Im(Hz)",
        "x y z Ex Ey Ez jEx jEy jEz",
        "x y z |Ex| |Ey| |Ez| u v w",
        "x y z Ex_mag Ex_phase Ey_mag Ey_phase Ez_mag Ez_phase",
        "r theta phi ExRe EyRe EzRe ExIm EyIm EzIm",
        "x y z ExRe[dB] EyRe EzRe ExIm EyIm EzIm",
        "x(nm) y(um) z ExRe EyRe EzRe ExIm EyIm EzIm",
        "# the real parts, and then the imaginary ones",
    ],
)
def test_a_field_header_that_cannot_be_used_is_refused_by_name(header):
    with pytest.raises(ValueError, match=re.escape(header.lstrip("# "))):
        read_field_table(f"{header}\n{'-' * 9}\n{rows(9)}")


@pytest.mark.parametrize(
    "tag", ["@ 1: lda0={} nm, gap=2 nm", "@ lambda0={}E-9", "@ 2.1151 1", "@ lda0={}[nm]"]
)
@pytest.mark.parametrize("name", ["ewfd.E", "ewfd.relE", "comp1.emw.E"])
def test_comsols_sweeps(name, tag):
    names = (f"{name}{a} (V/m) {tag.format(w)}" for w in (500, 600) for a in "xyz")
    data = read_field_table(f"% Length unit: nm\n% x  y  z  {'  '.join(names)}\n{rows(9)}")
    assert data.values[:, 0].tolist() == [[3, 4, 5], [6, 7, 8]]
    assert (data.length_unit, data.field_unit, data.is_engineering) == ("nm", "V/m", True)
    assert bool(data.caveats) == ("rel" in name)
    if "{}" in tag:
        assert data.hertz == pytest.approx([5.996e14, 4.997e14], rel=1e-3)


def test_the_parts_may_be_named_in_a_second_row():
    data = read_field_table(f"x,y,z,Ex,Ey,Ez,Ex,Ey,Ez\n,,,Re,Re,Re,Im,Im,Im\n{rows(9)}")
    assert data.values[0, 0].tolist() == [3 + 6j, 4 + 7j, 5 + 8j]


def test_under_a_mere_title_columns_go_by_position_and_the_run_says_so():
    data = read_field_table(f"# Below a silver tip, 20 nm wide\n{rows(9)}")
    assert data.values[0, 0].tolist() == [3 + 4j, 5 + 6j, 7 + 8j]
    assert (data.length_unit, "does not name the columns" in data.caveats[0]) == ("", True)


@pytest.mark.parametrize(
    ("text", "index", "caveat"),
    [
        (
            "DATA:\n- type: tabulated n\n  data: |\n   0.4 2\n   0.8 2\nSPECS:\n- type: Knoop\n",
            2,
            "",
        ),
        ("eV nm n\n1 1240 1.5\n2 620 1.6\n", 1.6, ""),
        ("# Gold; energies in eV\n1 1.5 2\n2 1.6 3\n", 1.6 + 3j, "does not name the columns"),
        ("E n k\neV - -\n0.5 n/a 1\n1 1.5 2\n2 1.6 3\n", 1.6 + 3j, "1 of its rows have no n"),
        ("E (eV),n,k\nn/a,1,1\n1,1.5,\n1.5,1,1\n2,1.6,3\n", 1.6 + 3j, "are left out"),
        ("wl,n,k\n0.4,1.7,0\n0.8,1.7,0\n29,1.7,-0.02\n", 1.7, "k is -0.02 at 0.04275 eV"),
    ],
)
def test_tables_of_indices_with_flaws(text, index, caveat, tmp_path):
    (path := tmp_path / "n.csv").write_text(text)
    indices = read_indices(path)
    assert Tabulated(indices.n, indices.k)(2 * EV) == pytest.approx(index**2)
    assert (caveat in "".join(indices.caveats), bool(indices.caveats)) == (True, bool(caveat))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "DATA:\n  - type: tabulated n2\n    data: |\n   0.8 2e-20\n   1.5 2e-20\n",
            "tabulated n2",
        ),
        ("wl,n,k\n#VALUE!,1,2\n0.5,1,2\n0.6,1,2\n", "a spreadsheet's error, #VALUE!"),
        ("wl,n2\n0.8,2e-20\n1.5,2e-20\n", "'n2' is not n or k"),
        ("0.8,2e-20\n1.5,2e-20\n", "nonlinear index"),
        (f"wl n alpha\n{rows(3)}", "'alpha' is not n or k"),
        (f"frequency n k\n{rows(3)}", "'frequency' has no unit"),
        (f"# Dielectric function of gold\n{rows(3)}", "Dielectric function"),
        ("wl n k\n0.4 1 -2\n0.8 0.2 -5\n", "n \\+ ik"),
    ],
)
def test_indices_that_are_refused(text, message, tmp_path):
    (path := tmp_path / "n.csv").write_text(text)
    with pytest.raises(tdks.InputError, match=message):
        read_indices(path)


def field_file(path, lowered=0.0):
    points = np.stack(np.meshgrid(*[np.linspace(-12, 12, 5)] * 3), axis=-1).reshape(-1, 3)
    table = np.column_stack([points - [0, 0, lowered], 1e6 * (1 + points / 20)])
    np.savetxt(path, table, header="x(A) y(A) z(A) Ex(V/m) Ey Ez")
    return tiny(source=[{"kind": "file", "file": str(path)}], pulse={"duration": 0.3})


def test_the_plan_shows_how_each_column_was_read(tmp_path):
    shown = dict(plan(field_file(tmp_path / "field.txt")).remarks.rows)["source[1] columns"]
    assert shown.startswith("'x(A)' as x in A, ")
    assert "'Ex(V/m)' as Ex in V/m" in shown


@pytest.mark.usefixtures("no_figures")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_field_whose_coordinates_changed_is_not_resumed(tmp_path):
    tdks.run(field_file(tmp_path / "field.txt"), tmp_path / "run")
    assert (
        tdks.run(field_file(tmp_path / "field.txt"), tmp_path / "run", resume=True).status == "done"
    )
    with pytest.raises(tdks.InputError, match=r"source\[1\].file"):
        tdks.run(field_file(tmp_path / "field.txt", 1.5), tmp_path / "run", resume=True)
