"""The examples of zinc phthalocyanine, and what the spectra of all modes and of states cost."""

from validation.common import example

from .common import print_table, whole_run


def flagship() -> None:
    def row(name: str) -> list[object]:
        seconds, result = whole_run(example(name))
        return [f"`{name}`", round(seconds), result.peak_memory_GB]

    names = [f"zinc-phthalocyanine-{kind}" for kind in ("luminescence", "dimer", "force", "pulse")]
    print_table("Zinc phthalocyanine", ["Example", "Seconds", "Memory (GB)"], map(row, names))


def spectra() -> None:
    """Anthracene's modes alone, their Raman cube under a sharp tip, and its vibronic spectra."""
    modes, vibronic = example("anthracene-vibrations"), example("anthracene-vibronic")
    scanned = {key: vibronic[key] for key in ("tip", "scan")}
    runs = {
        "The modes, without Raman activities": modes,
        "With the activities, and the cube": modes | scanned | {"vibrations": {}},
        "`anthracene-vibronic`": vibronic,
    }

    def row(name: str) -> list[object]:
        seconds, result = whole_run(runs[name])
        return [name, round(seconds), result.summary.get("seconds_map", ""), result.peak_memory_GB]

    print_table(
        "Anthracene", ["Work", "Seconds", "Of them, the map", "Memory (GB)"], map(row, runs)
    )
