"""FHI-aims's geometry.in."""

import numpy as np

from .frame import Frame, Misread, known_element, numbered_lines, vector


def read_aims(text: str) -> list[Frame]:
    lines = [(at, line.lower().split()) for at, line in numbered_lines(text, "#")]
    vectors = [vector(words[1:], at) for at, words in lines if words[0] == "lattice_vector"]
    frame = Frame(lattice=np.reshape(vectors, (-1, 3)))
    for at, (keyword, *words) in lines:
        if keyword == "atom_frac" and len(vectors) != 3:
            raise Misread("atom_frac needs three lines of lattice_vector", at)
        if keyword in ("atom", "atom_frac"):
            position = vector(words, at) @ (np.eye(3) if keyword == "atom" else frame.lattice)
            frame.add(known_element("".join(words[3:4]).split("_")[0], at), position)
        elif keyword in ("multipole", "pseudocore", "homogeneous_field"):
            frame.warnings = [f"its {keyword} is left out"]
    return [frame]
