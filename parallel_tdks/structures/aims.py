"""FHI-aims's geometry.in."""

import numpy as np

from .frame import Frame, Misread, known_element, number, numbered_lines, vector


def read_aims(text: str) -> list[Frame]:
    lines = [(at, line.lower().split()) for at, line in numbered_lines(text, "#")]
    vectors = [vector(words[1:], at) for at, words in lines if words[0] == "lattice_vector"]
    frame = Frame(lattice=np.reshape(vectors, (-1, 3)))
    for at, (keyword, *words) in lines:
        if keyword == "atom_frac" and len(vectors) != 3:
            raise Misread("atom_frac needs three lines of lattice_vector", at)
        if keyword in ("atom", "atom_frac"):
            position = vector(words, at) @ (np.eye(3) if keyword == "atom" else frame.lattice)
            label = "".join(words[3:4]).split("_")[0]
            frame.add(known_element(label, at), position, label)
        elif keyword in ("multipole", "pseudocore", "homogeneous_field"):
            frame.warnings = [f"its {keyword} is left out"]
        elif keyword == "velocity" and frame.symbols:  # in Å/ps
            frame.has_velocities, frame.velocities[frame.last] = (
                True,
                vector(words, at) / np.full(3, 1000),
            )
        elif frame.symbols:
            _read_property(frame, keyword, "".join(words[:1]), at)
    return [frame]


def _read_property(frame: Frame, keyword: str, value: str, line: int) -> None:
    """Such a line belongs to the atom above it."""
    by_atom = {
        "initial_moment": frame.moments,
        "initial_charge": frame.charges,
        "isotope": frame.masses,
    }
    if keyword in by_atom:
        try:
            by_atom[keyword][frame.last] = number(value)
        except ValueError:
            raise Misread(f"{keyword} needs a number", line) from None
    elif keyword == "constrain_relaxation":
        frame.fix(frame.last, [value in (axis, ".true.", "true") for axis in "xyz"])
    elif keyword == "symmetry_frac":
        frame.other_constraints = [keyword]
