"""Run full-size calculations and print them beside their references, as a Markdown table.

Usage: [mpiexec -n N] python tools/validate.py [CASE ...]      (no case: all of them)

Runs are kept in runs/validate and are resumed; remove that folder after changing the code.
"""

import sys

from validation import (
    arrays,
    c60,
    cages,
    elements,
    ions,
    kills,
    molecules,
    nc6n,
    nuclei,
    porphine,
    response,
    silver,
    sodium,
    tips,
)

from parallel_tdks.parallel.world import world

_CASES = (
    molecules.atoms,
    molecules.water,
    molecules.acetylene,
    molecules.grid_shift,
    elements.elements,
    elements.gradient_noise,
    ions.oxygen,
    ions.vibrations_small,
    ions.vibrations_benzene,
    ions.egg_box,
    ions.egg_box_of_metals,
    ions.silent_mode,
    molecules.nc6n_levels,
    molecules.nc6n_across,
    response.response_errors,
    response.benzene,
    tips.two_spheres,
    tips.meep,
    porphine.porphine,
    porphine.porphine_images,
    silver.silver_field,
    silver.silver_force,
    silver.silver_radial,
    silver.silver_scaling,
    silver.time_step_error,
    silver.silver_absorption,
    silver.silver_spectrum,
    silver.silver_methods_coarse,
    nc6n.nc6n_line,
    nc6n.nc6n_field,
    nc6n.nc6n_uniform,
    nc6n.nc6n_near_field,
    nc6n.nc6n_two_sources,
    nc6n.nc6n_hhg,
    c60.c60_spectrum,
    arrays.casida,
    arrays.monomers,
    arrays.ag3_dimer,
    arrays.porphyrin_dimer,
    arrays.porphyrin_ring,
    arrays.ring_contrast,
    cages.cage_lines,
    cages.cages,
    sodium.sodium_ensemble,
    sodium.sodium_melting,
    sodium.sodium_plasmon,
    nuclei.nuclei,
    kills.kills,
)
CASES = {case.__name__.replace("_", "-"): case for case in _CASES}
NEED_FILES = ("water", "nc6n-levels")


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in CASES]:
        sys.exit(f"no case {unknown[0]}; choose from {', '.join(CASES)}")
    lines, missed = ["| Case | Quantity | Reference | Ours | Met |", "|---|---|---|---|---|"], False
    for name in names or CASES:
        if name in NEED_FILES and not molecules.FILES.is_dir():
            lines.append(f"| `{name}` | skipped: TDKS_PSEUDO_DIR names no folder | | | |")
            continue
        for number, row in enumerate(CASES[name]()):
            verdict = {True: "yes", False: "**no**", None: ""}[row.met]
            case = "" if number else f" `{name}`"
            lines.append(f"|{case} | {row.quantity} | {row.reference} | {row.ours} | {verdict} |")
            missed |= row.met is False
    if world().is_root:
        print("\n".join(lines))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
