"""Quantum ESPRESSO's UPF, versions 1 and 2. Energies are in rydberg.

Tags are found by pattern, as real files are often not well-formed XML.
"""

import re
from collections.abc import Mapping

import numpy as np

from ..aliases import Array
from ..functionals.names import Functional
from .elements import by_momentum
from .pseudo_atom import solve_pseudo_atom
from .pseudopotential import (
    RADIAL_STEP,
    RADII,
    Projector,
    Pseudopotential,
    diagonal_projectors,
    resample,
    resample_local,
)
from .tables import NORM_CONSERVING_ONLY, Unusable, first_numbers, numbers

_RYDBERG = 0.5
_BY_TERMS = {
    frozenset(terms.split()): name
    for name, spellings in {
        "blyp": ("LYP B88 BLYP",),
        "bp86": ("B88 P86",),
        "pw91": ("GGX GGC",),
        "revpbe": ("REVX PBC", "RPB PBC"),
        "olyp": ("NOX LYP OPTX BLYP",),
    }.items()
    for terms in spellings
}
_V1_HEADER = ("version", "element", "pseudo_type", "core_correction", "functional", "z_valence")


def _section(text: str, tag: str) -> tuple[dict[str, str], str]:
    """Return the attributes and the content of the first such element."""
    start = re.search(rf"<{re.escape(tag)}(\s(?:\"[^\"]*\"|[^>\"])*)?>", text, re.IGNORECASE)
    if not start:
        raise ValueError(f"<{tag}> is missing")
    pairs = re.findall(r"(\w+)\s*=\s*(?:\"([^\"]*)\"|'([^']*)')", start[1] or "")
    attributes = {key.lower(): (double or single).strip() for key, double, single in pairs}
    if start[0].endswith("/>"):
        return attributes, ""
    end = re.compile(rf"</{re.escape(tag)}\s*>", re.IGNORECASE).search(text, start.end())
    if not end:
        raise ValueError(f"<{tag}> is never closed")
    return attributes, text[start.end() : end.start()]


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.split("\n") if line.strip()]


def _is_true(flag: str) -> bool:
    return flag.strip(". ").upper().startswith("T")


def _functional(name: str) -> str:
    words = set(re.split(r"[\s-]+", name.upper())) - {"", "SLA", "NOGX", "NOGC", "LDA"}
    if words <= {"PZ"}:
        return "pz"
    if words == {"PW"}:
        return "pw"
    for functional, known in (("pbe", {"PBE", "PBX", "PBC"}), ("pbesol", {"PBESOL", "PSX", "PSC"})):
        gradient_terms = words - {"PW"}
        if gradient_terms <= known and (len(gradient_terms) > 1 or functional.upper() in words):
            return functional
    return _BY_TERMS.get(frozenset(words - {"PW", "PZ"}), " ".join(name.split()))


def _header_v1(text: str) -> dict[str, str]:
    lines = _lines(_section(text, "PP_HEADER")[1])
    header = {key: line.split()[0] for key, line in zip(_V1_HEADER, lines, strict=False)}
    header["functional"] = lines[4][:20].split("Exch")[0]
    header["number_of_proj"] = lines[10].split()[1]
    header["has_so"] = str("<PP_ADDINFO>" in text)
    return header


def _projectors_v1(text: str, count: int) -> tuple[list[int], list[Array], Array]:
    momenta, betas, coupling = [], [], np.zeros((count, count))
    for block in text.split("<PP_BETA>")[1:]:
        title, size, *values = _lines(block)
        momenta.append(int(title.split()[1]))
        betas.append(first_numbers(" ".join(values), int(size.split()[0])))
    if len(betas) != count:
        raise ValueError(f"it has {len(betas)} of its {count} projectors")
    for line in _lines(_section(text, "PP_DIJ")[1])[1:]:
        i, j, value = first_numbers(line, 3)
        coupling[int(i) - 1, int(j) - 1] = coupling[int(j) - 1, int(i) - 1] = value
    return momenta, betas, coupling


def _projectors_v2(text: str, count: int) -> tuple[list[int], list[Array], Array]:
    momenta, betas = [], []
    for index in range(1, count + 1):
        attributes, content = _section(text, f"PP_BETA.{index}")
        momenta.append(int(attributes["angular_momentum"]))
        betas.append(numbers(content)[: int(attributes.get("cutoff_radius_index", 0)) or None])
    return momenta, betas, numbers(_section(text, "PP_DIJ")[1]).reshape(count, count)


def _stated_electrons(text: str, second: bool) -> tuple[float, ...]:
    """Return the electrons of the pseudo-orbitals. A negative occupation marks an unbound one."""
    try:
        if second:
            tags = re.findall(r"<(PP_CHI\.\d+)", text, re.IGNORECASE)
            orbitals = [_section(text, tag)[0] for tag in tags]
            rows = [[orbital["l"], orbital["occupation"]] for orbital in orbitals]
        else:
            rows = [line.split()[1:3] for line in _lines(_section(text, "PP_HEADER")[1])[12:]]
        return by_momentum((int(l), float(numbers(electrons)[0])) for l, electrons in rows)
    except (LookupError, ValueError):
        return ()


def parse_upf(text: str) -> Pseudopotential:
    second = re.search(r"<UPF\s", text, re.IGNORECASE)
    header = _section(text, "PP_HEADER")[0] if second else _header_v1(text)
    kind = header["pseudo_type"].upper()
    if kind == "PAW" or _is_true(header.get("is_paw", "F")):
        raise Unusable(f"is a PAW data set; {NORM_CONSERVING_ONLY}")
    if kind.startswith("US") or _is_true(header.get("is_ultrasoft", "F")):
        raise Unusable(f"is an ultrasoft pseudopotential; {NORM_CONSERVING_ONLY}")
    if kind == "1/R" or _is_true(header.get("is_coulomb", "F")):
        raise Unusable(f"is a bare Coulomb potential; {NORM_CONSERVING_ONLY}")
    if _is_true(header.get("has_so", "F")):
        raise Unusable("has spin-orbit projectors; use its scalar-relativistic version")
    _section(text, "UPF" if second else "PP_RHOATOM")  # the file is complete

    r, valence = numbers(_section(text, "PP_R")[1]), float(numbers(header["z_valence"])[0])
    local = numbers(_section(text, "PP_LOCAL")[1]) * _RYDBERG
    projectors: tuple[Projector, ...] = ()
    if count := int(header["number_of_proj"]):
        if not 0 < count <= 32:
            raise ValueError(f"it declares {count} projectors")
        parse = _projectors_v2 if second else _projectors_v1
        momenta, betas, coupling = parse(_section(text, "PP_NONLOCAL")[1], count)
        r_betas = [resample(r[: len(beta)], beta) for beta in betas]
        projectors = diagonal_projectors(momenta, r_betas, coupling * _RYDBERG)
    has_core = _is_true(header["core_correction"])
    return Pseudopotential(
        header["element"].capitalize(),
        valence,
        _functional(header["functional"]),
        resample_local(r, local, valence),
        projectors,
        resample(r, numbers(_section(text, "PP_NLCC")[1])) if has_core else None,
        stated=_stated_electrons(text, bool(second)),
    )


def _element(tag: str, values: Array, **attributes: object) -> str:
    attributes = {"type": "real", "size": len(values), "columns": 4, **attributes}
    rows = [" ".join(f"{v: .14e}" for v in values[i : i + 4]) for i in range(0, len(values), 4)]
    return "\n".join([f"<{tag} {_attributes(attributes, ' ')}>", *rows, f"</{tag}>"])


def _attributes(attributes: Mapping[str, object], separator: str) -> str:
    return separator.join(f'{key}="{value}"' for key, value in attributes.items())


def format_upf(pseudo: Pseudopotential, functional: Functional) -> str:
    """Version 2, on a linear mesh."""
    atom, core = solve_pseudo_atom(pseudo, functional), pseudo.core_density
    flags = ("is_ultrasoft", "is_paw", "is_coulomb", "has_so", "has_wfc", "has_gipaw")
    header = {
        "generated": "parallel_tdks",
        "element": pseudo.symbol,
        "pseudo_type": "NC",
        "relativistic": "scalar" if pseudo.relativistic else "no",
        **dict.fromkeys(flags, "F"),
        "core_correction": "F" if core is None else "T",
        "functional": f"SLA {functional.upper()} NOGX NOGC"
        if functional in ("pz", "pw")
        else functional.upper(),
        "z_valence": float(pseudo.valence),
        "l_max": max((p.l for p in pseudo.projectors), default=0),
        "l_local": -1,
        "mesh_size": len(RADII),
        "number_of_wfc": len(atom.states),
        "number_of_proj": len(pseudo.projectors),
    }
    parts = ['<UPF version="2.0.1">', "<PP_INFO>\n</PP_INFO>"]
    parts += [
        "<PP_HEADER\n" + _attributes(header, "\n") + "/>",
        "<PP_MESH>",
        _element("PP_R", RADII),
    ]
    parts += [_element("PP_RAB", np.full_like(RADII, RADIAL_STEP)), "</PP_MESH>"]
    parts += [] if core is None else [_element("PP_NLCC", core)]
    parts += [_element("PP_LOCAL", pseudo.local / _RYDBERG), "<PP_NONLOCAL>"]
    for index, p in enumerate(pseudo.projectors, 1):
        end = min(int(np.flatnonzero(np.abs(p.r_beta) > 1e-12)[-1]) + 5, len(RADII))
        reach = {"cutoff_radius_index": end, "cutoff_radius": RADII[end - 1]}
        parts.append(
            _element(f"PP_BETA.{index}", p.r_beta, index=index, angular_momentum=p.l, **reach)
        )
    coupling = np.diag([p.strength / _RYDBERG for p in pseudo.projectors])
    parts += [_element("PP_DIJ", coupling.ravel()), "</PP_NONLOCAL>", "<PP_PSWFC>"]
    for index, state in enumerate(atom.states, 1):
        about = {"index": index, "l": state.l, "occupation": float(state.electrons)}
        parts.append(_element(f"PP_CHI.{index}", RADII * state.radial_function, **about))
    parts += [
        "</PP_PSWFC>",
        _element("PP_RHOATOM", 4 * np.pi * RADII**2 * atom.density),
        "</UPF>\n",
    ]
    return "\n".join(parts)
