"""Modes from other programs, for a bent triatomic of springs."""

import numpy as np
import pytest
from ase import Atoms
from ase.io import read, write
from ase.units import Bohr
from ase.vibrations import VibrationsData
from support import plan

import parallel_tdks as tdks
from parallel_tdks.run.examples import shipped
from parallel_tdks.units import PER_CM

WATER = Atoms("OH2", [[0, 0, 0.12], [0, 0.76, -0.47], [0, -0.76, -0.47]])


def springs(atoms):
    hessian = np.zeros((9, 9))
    for (a, b), stiffness in {(0, 1): 45, (0, 2): 45, (1, 2): 9}.items():
        stretch = np.zeros((3, 3))
        stretch[a] = atoms.positions[a] - atoms.positions[b]
        stretch[b] = -stretch[a]
        hessian += 2 * stiffness * np.outer(stretch, stretch) / np.square(stretch).sum()
    return VibrationsData.from_2d(atoms, hessian)


def turned():
    atoms = WATER.copy()
    atoms.rotate(50, (1, 2, 3))
    atoms.translate([3, 1, 2])
    return springs(atoms)


def rows(values, form="{:12.6f}"):
    return ["".join(map(form.format, row)) for row in values]


def molden(data, weighted=False):
    atoms, lines = data.get_atoms(), ["[Molden Format]", "[FREQ]"]
    lines += [f"{line.real:.4f}" for line in data.get_frequencies()] + ["[FR-COORD]"]
    lines += [
        s.lower() + row for s, row in zip(atoms.symbols, rows(atoms.positions / Bohr), strict=True)
    ]
    lines += ["[FR-NORM-COORD]"]
    for n, mode in enumerate(data.get_modes(), 1):
        lines += [f"vibration {n}", *rows(mode * atoms.get_masses()[:, None] ** (weighted / 2))]
    return "\n".join(lines)


def gaussian(data):
    """The parts of its log that hold the structure and the modes, to its two decimals."""
    atoms, rule = data.get_atoms(), " " + "-" * 69
    lines = [" Copyright (c) 1988-2019, Gaussian, Inc.  All Rights Reserved.", " NAtoms=    3"]
    lines += ["                         Standard orientation:", rule, " Center", " Number", rule]
    places = zip(atoms.numbers, rows(atoms.positions), strict=True)
    lines += [f"{n:7}{z:11}{0:12}    {row}" for n, (z, row) in enumerate(places, 1)] + [rule]
    lines += [" Harmonic frequencies (cm**-1), IR intensities (KM/Mole), Raman scattering"]
    lines += [" activities (A**4/AMU), depolarization ratios for plane and unpolarized"]
    lines += [" incident light, reduced masses (AMU), force constants (mDyne/A),"]
    lines += [" and normal coordinates:", *rows([[1, 2, 3]], "{:23}"), *rows(["AAA"], "{:>23}")]
    lines += [" Frequencies --" + rows([data.get_frequencies()[6:].real], "{:23.4f}")[0]]
    lines += ["  Atom  AN" + "      X      Y      Z  " * 3]
    modes = data.get_modes()[6:] / np.linalg.norm(data.get_modes()[6:], axis=(1, 2))[:, None, None]
    moves = zip(atoms.numbers, rows(modes.swapaxes(0, 1).reshape(3, 9), "{:7.2f}"), strict=True)
    return "\n".join(
        [*lines, *(f"{n:6}{z:4}  {row}" for n, (z, row) in enumerate(moves, 1)), "", ""]
    )


def planned(given, atoms=WATER):
    settings = {"task": "vibrations", "system": {"structure": ""}, "grid": {"spacing": 0.3}}
    found = plan(settings | {"vibrations": {"modes_from": given}}, atoms)
    return found.execute.__self__.driver.given_modes, found.remarks.warnings


def saved(kind, folder):
    path, data = folder / "modes", turned()
    if kind == "json":
        data.write(path)
    elif kind == "xyz":
        data.write_jmol(str(path := folder / "modes.xyz"))
    elif kind == "notepad":
        path.write_bytes(molden(data).upper().replace("\n", "\r\n\r\n").encode("utf-16"))
    else:
        path.write_text(gaussian(data) if kind == "gaussian" else molden(data, kind == "weighted"))
    return str(path)


@pytest.mark.parametrize("kind", ["json", "xyz", "molden", "weighted", "notepad", "gaussian", None])
def test_each_source_gives_the_modes_in_the_frame_of_the_structure(kind, tmp_path):
    modes, warnings = planned(saved(kind, tmp_path) if kind else turned())
    expected = springs(WATER)
    assert modes.frequencies / PER_CM == pytest.approx(expected.get_frequencies()[6:].real, abs=0.1)
    overlaps = np.einsum("max,a,max->m", modes.shapes, WATER.get_masses(), expected.get_modes()[6:])
    assert np.abs(overlaps) == pytest.approx(1, abs=1e-3)
    assert not [warning for warning in warnings if "modes_from" in warning]


def test_pyscf_gives_its_hessian_or_its_analysis():
    gto, thermo = map(pytest.importorskip, ("pyscf.gto", "pyscf.hessian.thermo"))
    molecule = gto.M(atom=[*zip(WATER.symbols, WATER.positions, strict=True)], verbose=0)
    hessian = molecule.RHF().run().Hessian().run()
    analysis = thermo.harmonic_analysis(molecule, hessian.de)
    (first, _), (second, warnings) = planned(hessian), planned(analysis)
    assert first.frequencies / PER_CM == pytest.approx(analysis["freq_wavenumber"].real)
    assert np.abs(first.shapes) == pytest.approx(np.abs(second.shapes), abs=1e-4)
    assert any("it has no structure" in warning for warning in warnings)


def test_what_does_not_fit_is_refused_or_named(tmp_path):
    straight = WATER.copy()
    straight.positions[0, 2] = -0.47
    (cut := tmp_path / "cut").write_text(molden(turned())[:-80])
    (text := tmp_path / "text").write_text("no modes here\n")
    for given, atoms, message in (
        (turned(), WATER[[1, 0, 2]], "atom 1 is O, and the structure's is H"),
        (turned(), WATER[:2], "have 3 atoms"),
        (turned(), straight, "however they are turned"),
        (str(cut), WATER, "cut short"),
        (str(text), WATER, "format is not known"),
        (str(tmp_path / "missing"), WATER, "cannot be read"),
        (5, WATER, "must name a folder or a file"),
    ):
        with pytest.raises(tdks.InputError, match=f"vibrations.modes_from: .*{message}"):
            planned(given, atoms)


@pytest.mark.parametrize("kind", ["molden", None])
def test_the_structures_isotopes_weight_the_modes_again(kind, tmp_path):
    (heavy := WATER.copy()).set_masses([16, 2.014, 1.008])
    modes = planned(saved(kind, tmp_path) if kind else turned(), heavy)[0]
    expected = springs(heavy).get_frequencies()[6:].real
    assert modes.frequencies / PER_CM == pytest.approx(expected, abs=0.5)


def test_modes_on_other_atoms_or_of_two_decimals_are_refused(tmp_path):
    frames = read(shipped()["anthracene-modes.xyz"], ":")
    settings = {"task": "excitations", "system": {"structure": ""}}
    for change, message in (
        (lambda mode: mode[[1, 0, *range(2, 24)]], "shifts or turns the whole structure"),
        (lambda mode: (mode / np.linalg.norm(mode)).round(2), "only two decimals"),
    ):
        changed = [frame.copy() for frame in frames]
        for frame in changed:
            frame.arrays["mode"] = change(frame.arrays["mode"])
        write(path := tmp_path / "modes.xyz", changed)
        with pytest.raises(tdks.InputError, match=message):
            plan(settings | {"excitations": {"vibrations": str(path)}}, frames[0])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_run_takes_the_frequencies_and_gives_its_own_intensities():
    atoms, grid = Atoms("NaH", [[0, 0, 0], [0, 0, 1.9]]), {"spacing": 0.4, "vacuum": 3}
    own = tdks.vibrations(atoms, grid=grid, vibrations={"raman": False})
    own.tables["vibrations"]["frequency_per_cm"][:] = 1234.0
    other = tdks.vibrations(atoms, grid=grid, vibrations={"raman": False, "modes_from": own})
    assert other.frequencies_per_cm == pytest.approx([1234])
    assert other.infrared_km_per_mol == pytest.approx(own.infrared_km_per_mol, rel=1e-3)
