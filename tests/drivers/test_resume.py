import pytest
from support import DIPOLE, absorption, relative_error, spectrum, tiny

import parallel_tdks as tdks
from parallel_tdks.run.lock import lock

pytestmark = pytest.mark.usefixtures("no_figures")
SHORT = tiny(propagation={"duration": 0.15}, pulse={"duration": 0.15})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("absorber", [None, {"width": 1}])
def test_a_finished_run_can_be_extended(tmp_path, absorber):
    tdks.run(tiny(absorber=absorber), tmp_path)
    longer = tiny(absorber=absorber, propagation={"duration": 4.5})
    extended, whole = tdks.run(longer, tmp_path, resume=True), tdks.run(longer)
    assert "resumed at step 200" in (tmp_path / "run.log").read_text()
    assert (
        relative_error(*(r.tables["time_series"]["dipole_x_eA"] for r in (extended, whole))) < 1e-9
    )
    assert len((tmp_path / "time_series.csv").read_text().splitlines()) == 302


@pytest.mark.filterwarnings("ignore:the static polarizability")
def test_a_kick_is_not_given_twice(tmp_path):
    def run(duration, *out, **options):
        settings = absorption(spectrum={"axes": "x"}, propagation={"duration": duration})
        return tdks.run(settings, *out, **options).tables["kick_x"]["dipole_x_eA"]

    run(0.3, tmp_path)
    assert relative_error(run(0.6, tmp_path, resume=True), run(0.6)) < 1e-9


def test_a_scan_gains_points_without_repeating_any(tmp_path):
    tdks.run(spectrum([1, 3]), tmp_path)
    assert tdks.run(spectrum([1, 2, 3]), tmp_path, resume=True).energies_eV == [1, 2, 3]
    assert (tmp_path / "run.log").read_text().count("finished") == 3


@pytest.mark.parametrize(
    ("changed", "key"),
    [
        ({"pulse": {"duration": 0.15, "energy": 1}}, "pulse.energy was 2.0 and is now 1.0"),
        ({"source": [DIPOLE | {"phase": 5}]}, r"source\[1\].phase"),
        ({"source": [DIPOLE, DIPOLE]}, r"source\[2\]"),
        ({"grid": {"box": 18, "spacing": 1}}, "grid.box"),
        ({"propagation": {"time_step": 0.01}}, "propagation.time_step"),
        ({"absorber": {"width": 1}}, "absorber.width"),
        ({"task": "ground-state"}, "task"),
    ],
)
def test_changed_physics_is_refused_and_nothing_is_touched(tmp_path, changed, key):
    tdks.run(SHORT, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(tdks.InputError, match=f"cannot be resumed: {key}"):
        tdks.run(SHORT | changed, tmp_path, resume=True)
    assert contents(tmp_path) == before


def test_a_folder_is_overwritten_only_on_request(tmp_path):
    tdks.run(SHORT, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(tdks.InputError, match=r"resume=True.*overwrite=True"):
        tdks.run(SHORT, tmp_path)
    with pytest.raises(tdks.InputError, match="spacing"):
        tdks.run(tiny(grid={"spacing": 0}), tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    tdks.run(spectrum([1]), tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").exists()
    assert not (tmp_path / "time_series.csv").exists()
    assert [path.name for path in tmp_path.glob("*/*.h5")] == ["1eV.h5"]


def test_a_foreign_folder_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("")
    with pytest.raises(tdks.InputError, match="not empty"):
        tdks.run(SHORT, tmp_path, resume=True)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize("flag", ["resume", "overwrite"])
def test_two_jobs_cannot_write_one_folder(tmp_path, flag):
    with lock(tmp_path), pytest.raises(tdks.InputError, match="in use by another job"):
        tdks.run(SHORT, tmp_path, **{flag: True})


def test_ground_states_are_reused_by_the_same_system_alone(tmp_path):
    def reused(name, settings):
        tdks.run(settings, tmp_path / name)
        return "reused" in (tmp_path / name / "run.log").read_text()

    assert not reused("first", SHORT)
    assert reused("beside", spectrum([1], "kick"))
    assert reused("far/away", SHORT | {"ground_state": {"file": tmp_path / "first"}})
    assert not reused("declined", SHORT | {"ground_state": {"reuse": False}})
    other = SHORT | {"system": {"jellium": {"electrons": 8, "radius": 3.3, "surface_width": 0.4}}}
    assert not reused("other", other)
    with pytest.raises(tdks.InputError, match=r"another system: system\.jellium\.radius"):
        tdks.run(other | {"ground_state": {"file": tmp_path / "first"}})


def test_a_damaged_checkpoint_is_named(tmp_path):
    tdks.run(SHORT, tmp_path)
    path = tmp_path / "checkpoints/pulse.h5"
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(tdks.TdksError, match=r"pulse\.h5 is damaged"):
        tdks.run(
            SHORT | {"propagation": {"time_step": 0.015, "duration": 0.3}}, tmp_path, resume=True
        )
