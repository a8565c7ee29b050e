"""The force on C60 (Nobusada 2013, section 1.5.5)."""

from collections.abc import Iterator

from .common import Row, example, run, within

CHAPTER = {1.0: 1.29, 3.6: 1.41}


def c60_spectrum() -> Iterator[Row]:
    result = run("c60-spectrum", example("c60-spectrum"))
    for energy, reference in CHAPTER.items():
        force = result.mean_force_aN[result.energies_eV.index(energy)][1]
        yield within(f"force at {energy} eV, by response (aN)", force, reference, 0.15, "(chapter)")


def c60_force() -> Iterator[Row]:
    for energy, reference in CHAPTER.items():
        result = run(f"c60-force-{energy}", example("c60-force", pulse={"energy": energy}))
        yield within(
            f"force at {energy} eV (aN)", result.mean_force_aN[1], reference, 0.15, "(chapter)"
        )
