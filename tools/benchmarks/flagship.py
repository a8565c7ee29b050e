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
    """Benzene's Raman cube, and anthracene's vibronic spectra, each beside its modes alone."""
    system, junction = example("benzene-vibrations")["system"], example("zinc-porphine-raman")
    modes = {"task": "vibrations", "system": system}
    runs = {
        "Benzene's modes, without Raman activities": modes | {"vibrations": {"raman": False}},
        "With the activities, and the cube": modes
        | {key: junction[key] for key in ("tip", "scan")},
        "`anthracene-vibrations`": example("anthracene-vibrations"),
        "`anthracene-vibronic`": example("anthracene-vibronic"),
    }

    def row(name: str) -> list[object]:
        seconds, result = whole_run(runs[name])
        return [name, round(seconds), result.summary.get("seconds_map", ""), result.peak_memory_GB]

    print_table("Spectra", ["Work", "Seconds", "Of them, the map", "Memory (GB)"], map(row, runs))
