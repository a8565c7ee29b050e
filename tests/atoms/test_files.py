from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import SHARED_FILES, needs_shared_files

from parallel_tdks import InputError
from parallel_tdks.atoms.files import read_pseudopotential
from parallel_tdks.atoms.pseudo_atom import channel_hamiltonian, solve_pseudo_atom
from parallel_tdks.atoms.pseudopotential import RADII
from parallel_tdks.atoms.troullier_martins import generate, reference_atom
from parallel_tdks.atoms.upf import format_upf
from parallel_tdks.units import EV

# Hartwigsen, Goedecker and Hutter (1998), table I.
SILICON_GTH = """Si GTH-PADE-q4 GTH-LDA
 2 2
 0.44 1 -7.33610297
 2
 0.42273813 2 5.90692831 -1.26189397
                          3.25819622
 0.48427842 1 2.72701346
"""
ESPRESSO = Path("/usr/share/espresso/pseudo")


@pytest.fixture
def read(tmp_path):
    def read(text, symbol, encoding="utf-8"):
        (tmp_path / "file").write_bytes(text.encode(encoding))
        return read_pseudopotential(tmp_path / "file", symbol)

    return read


def levels(pseudo):
    return [state.level / EV for state in solve_pseudo_atom(pseudo, pseudo.functional).states]


def all_electron_levels(symbol, functional):
    return [level / EV for level in reference_atom(symbol, functional).levels.values()][-2:]


def block(values):
    return "\n".join(f"{value:.12E}" for value in values)


def as_upf1(pseudo):
    betas = "".join(
        f"<PP_BETA>\n{i} {p.l} Beta L\n400\n{block(p.r_beta[:400])}\n</PP_BETA>\n"
        for i, p in enumerate(pseudo.projectors, 1)
    )
    coupling = "\n".join(f"{i} {i} {2 * p.strength}" for i, p in enumerate(pseudo.projectors, 1))
    count = len(pseudo.projectors)
    return (
        f"<PP_HEADER>\n0 Version\n{pseudo.symbol} Element\nNC Norm\nT core\n"
        f" SLA  PZ   NOGX NOGC   PZ   Exchange-Correlation functional\n{pseudo.valence} Z\n0 "
        "E\n0 0 cut\n"
        f"1 l\n2001 mesh\n1 {count} counts\n</PP_HEADER>\n<PP_R>\n{block(RADII)}\n</PP_R>\n"
        f"<PP_NLCC>\n{block(pseudo.core_density)}\n</PP_NLCC>\n"
        f"<PP_LOCAL>\n{block(2 * pseudo.local)}\n</PP_LOCAL>\n<PP_NONLOCAL>\n{betas}"
        f"<PP_DIJ>\n{count} "
        f"nonzero\n{coupling}\n</PP_DIJ>\n</PP_NONLOCAL>\n<PP_RHOATOM>\n</PP_RHOATOM>\n"
    )


def as_psp8(pseudo):
    def table(*columns):
        rows = enumerate(zip(RADII[:900], *columns, strict=False), 1)
        return "".join(
            f"{i} " + " ".join(f"{v:.12E}" for v in row).replace("E", "D") + "\n" for i, row in rows
        )

    text = "Mg\n12 2 0 zatom,zion,pspd\n8 2 1 4 900 0 pspcod\n6 1 0\n1 1 0 0 0\n0\n"
    text += "".join(f"{p.l} {p.strength}\n{table(p.r_beta)}" for p in pseudo.projectors)
    return text + "4\n" + table(pseudo.local) + table(4 * np.pi * pseudo.core_density, 0 * RADII)


@pytest.mark.parametrize("write", [lambda p: format_upf(p, "pz"), as_upf1, as_psp8])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_format_holds_the_same_atom(read, write, encoding):
    pseudo = generate("Mg")
    back = read(write(pseudo).replace("\n", "\r\n"), "Mg", encoding)
    assert back.functional == "pz"
    assert back.core_density[:800] == pytest.approx(pseudo.core_density[:800], abs=1e-10)
    for l in range(3):
        ours, theirs = (np.linalg.eigvalsh(channel_hamiltonian(p, 0, l))[0] for p in (pseudo, back))
        assert theirs == pytest.approx(ours, abs=1e-6)


def test_gth_with_coupled_projectors(read):
    assert levels(read(SILICON_GTH, "Si")) == pytest.approx(
        all_electron_levels("Si", "pw"), abs=0.06
    )
    library = "# a library\nH GTH-PADE-q1\n1\n0.2 2 -4.18 0.725\n0\n" + SILICON_GTH
    assert read(library, "Si").valence == 4
    assert read(library, "H").projectors == ()


def test_f_projectors(read):
    text = "H GTH-LDA\n1\n0.2 0\n4\n0 0\n0 0\n0 0\n0.5 1 -2.5\n"
    (projector,) = read(text.replace("\n0 0", "\n0.3 0"), "H").projectors
    assert (projector.l, projector.strength) == (3, pytest.approx(-2.5))


@needs_shared_files
@pytest.mark.parametrize(
    "name", ["C.tm.upf", "N.tm.upf", "N.dojo.upf", "O.dojo.upf", "O.dojo.psp8"]
)
def test_real_files_give_the_all_electron_levels(name):
    pseudo = read_pseudopotential(SHARED_FILES / name, name[0])
    assert pseudo.functional == ("pw" if "dojo" in name else "pz")
    # PseudoDojo is scalar-relativistic, which lowers oxygen's 2s by 0.04 eV.
    bound = 0.05 if "dojo" in name else 0.002
    assert levels(pseudo) == pytest.approx(
        all_electron_levels(name[0], pseudo.functional), abs=bound
    )


@pytest.mark.skipif(not ESPRESSO.is_dir(), reason="quantum-espresso-data is not installed")
def test_files_of_quantum_espresso():
    assert levels(read_pseudopotential(ESPRESSO / "C.UPF", "C")) == pytest.approx(
        all_electron_levels("C", "pz"), abs=0.02
    )
    for name, reason in (("C.pz-rrkjus.UPF", "ultrasoft"), ("O.pz-kjpaw.UPF", "PAW")):
        with pytest.raises(InputError, match=reason):
            read_pseudopotential(ESPRESSO / name, name[0])


@pytest.mark.parametrize(
    ("change", "symbol", "message"),
    [
        (
            lambda t: t.replace('pseudo_type="NC"', 'pseudo_type="USPP"'),
            "C",
            "ultrasoft.*norm-conserving",
        ),
        (lambda t: t.replace('is_paw="F"', 'is_paw=".true."'), "C", "PAW.*norm-conserving"),
        (lambda t: t.replace('has_so="F"', 'has_so="T"'), "C", "spin-orbit"),
        (lambda t: t[:-200], "C", "truncated"),
        (lambda t: t[: len(t) // 3], "C", "truncated"),
        (lambda t: t, "N", "is for C, not N"),
        (lambda t: "<html>Not found</html>", "C", "not a UPF, psp8 or GTH"),
        (lambda t: SILICON_GTH[:-30], "Si", "truncated"),
        (lambda t: as_psp8(generate("Mg"))[:-999], "Mg", "truncated"),
    ],
)
def test_refusals(read, change, symbol, message):
    with pytest.raises(InputError, match=message):
        read(change(format_upf(generate("C"), "pz")), symbol)


@cache
def sample(kind):
    return SILICON_GTH if kind == 2 else (as_upf1, as_psp8)[kind](generate("Mg"))


@settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, 2),
    st.integers(0, 400),
    st.integers(0, 8),
    st.text("0123456789-.e \n<", max_size=9),
)
def test_a_damaged_file_gives_a_potential_or_a_message(read, kind, at, removed, inserted):
    text = sample(kind)
    try:
        outcome = np.isfinite(
            read(text[:at] + inserted + text[at + removed :], "Si" if kind == 2 else "Mg").local
        ).all()
    except InputError as error:
        outcome = ";" in str(error)
    assert outcome
