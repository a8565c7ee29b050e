"""The rows that are known to miss their reference. docs/validation.md says why, at its top."""

# For each case, how the quantities of those rows begin.
KNOWN = {
    "nc6n-near-field": ("Fig. 1.5c, d", "Fig. 1.7: least, mean and largest"),
    "porphyrin-dimer": ("Fig. 3b: largest population of Z", "Fig. 4c: swing", "Fig. 4c, d"),
    "porphyrin-ring": ("Fig. 6",),
    "sodium-melting": ("Fig. 4.2", "Fig. 4.3", "Fig. 4.4", "Fig. 4.9", "Fig. 4.10: its relative"),
    "elements": ("CuH: upper", "AgH: upper", "PtH2", "GaH: polar", "PdH2: polar"),
    "vibrations-benzene": ("C6H6: worst frequency",),
    "close-tip": ("benzene at a gap of 3 Å: the domain's error in the gradient",),
    "metal-in-time": ("benzene 3.4 Å above salt, under a sharp tip, at 2 eV: F_z",),
    "porphine-raman": ("the largest of their",),
    "raman-cube": ("H₂CO, turned, under a protrusion: the worst", "CH₃ with spin: the worst"),
    "triplets": ("F2",),
    "response-errors": ("H₂O, to 0.02",),
}


def is_known(case: str, quantity: str) -> bool:
    return quantity.startswith(KNOWN.get(case, ()))
