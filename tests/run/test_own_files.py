"""A run removes only what it recorded, and never what its input reads."""

import shutil

import pytest
from support import tiny, write_input

from parallel_tdks.cli import main
from parallel_tdks.tasks import ground_state

GROUND = tiny(task="ground-state", pulse=None, source=None, propagation=None, output=None)
HYDROGEN = {"grid": {"spacing": 0.4, "vacuum": 3}, "relax": {"max_force": 2}}


@pytest.fixture(autouse=True)
def _in_the_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(path, *flags):
    return main(["run", str(path), "--out", ".", *flags])


def put(folder, names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_text(name)


@pytest.mark.usefixtures("no_figures")
def test_the_users_files_in_the_runs_folders_stay(tmp_path):
    mine = ["spectra/measured.csv", "points/a.txt", "points/b.h5", "checkpoints/c/d", ".e.partial"]
    put(tmp_path, mine)
    assert run(write_input(tmp_path, tiny()), "--overwrite") == 0
    shutil.copy(tmp_path / "points/pulse.h5", tmp_path / "points/kept.h5")
    assert run(write_input(tmp_path, GROUND), "--overwrite") == 0
    assert [(tmp_path / name).read_text() for name in mine] == mine
    assert {path.name for path in tmp_path.glob("points/*")} == {"a.txt", "b.h5", "kept.h5"}
    assert not (tmp_path / "time_series.csv").exists()


@pytest.mark.parametrize(
    "name", ["run.log", "run.json", "results.h5", "summary.json", "ground_state.h5", "points"]
)
def test_a_name_that_is_taken_is_refused_before_any_work(name, tmp_path, capsys):
    put(tmp_path, [name])
    assert run(write_input(tmp_path, GROUND), "--overwrite") == 2
    assert name in capsys.readouterr().err
    assert {path.name for path in tmp_path.iterdir()} == {name, "input.toml"}
    assert (tmp_path / name).read_text() == name


def test_no_table_figure_or_report_replaces_a_file_of_the_users(tmp_path, capsys):
    put(tmp_path, mine := ["levels.csv", "levels.pdf", "report.html"])
    assert run(path := write_input(tmp_path, GROUND), "--overwrite") == 1
    assert "levels.csv" in capsys.readouterr().err
    assert (main(["plot", ".", "--format", "pdf"]), main(["report", "."])) == (2, 2)
    assert [(tmp_path / name).read_text() for name in mine] == mine
    for name in mine:
        (tmp_path / name).unlink()
    assert run(path, "--resume") == 0
    again = [["plot", ".", "--format", kind] for kind in ("pdf", "svg", "png")] + [["report", "."]]
    assert [main(command) for command in 2 * again] == [0] * 8


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("flag", ["--overwrite", "--resume"])
@pytest.mark.parametrize("name", ["relaxed.xyz", "link.xyz"])
def test_what_the_input_reads_is_not_removed(flag, name, tmp_path, capsys):
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.75\n")
    (tmp_path / "link.xyz").symlink_to("relaxed.xyz")
    first = HYDROGEN | {"task": "relax", "system": {"structure": "h2.xyz"}}
    assert run(write_input(tmp_path, first), "--overwrite") == 0
    before = (tmp_path / "relaxed.xyz").read_text()
    assert run(write_input(tmp_path, first | {"system": {"structure": name}}), flag) == 2
    assert "the input reads relaxed.xyz" in capsys.readouterr().err
    assert (tmp_path / "relaxed.xyz").read_text() == before


def test_an_unexpected_error_reaches_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(ground_state, "dipole_moment", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(write_input(tmp_path, GROUND), "--overwrite")
    assert "ZeroDivisionError: division by zero" in (tmp_path / "run.log").read_text()
