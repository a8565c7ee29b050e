"""What the import contracts cannot see."""

import io
import os
import pickle
import shutil
import subprocess

import pytest
from support import ROOT, command, tiny

from parallel_tdks.run.examples import shipped
from parallel_tdks.run.plan import Context
from parallel_tdks.run.planning import Request, make_plan
from parallel_tdks.run.validation import Table

EXAMPLES = "silver-force silver-spectrum ag3-dimer c20-plasmons sodium-melting nuclear-curvature"


@pytest.mark.parametrize("name", EXAMPLES.split())
def test_settings_end_with_the_plan(name):
    class Search(pickle.Pickler):
        def persistent_id(self, value):
            assert not isinstance(value, Table)

    Search(io.BytesIO()).dump(make_plan(Request(shipped()[f"{name}.toml"]), Context(ROOT)))


def test_the_grid_tasks_need_no_model(tmp_path):
    package = shutil.copytree(
        ROOT / "parallel_tdks", tmp_path / "parallel_tdks", ignore=shutil.ignore_patterns("models")
    )
    lines = (package / "registry.py").read_text().splitlines(keepends=True)
    (package / "registry.py").write_text("".join(n for n in lines if '"models.' not in n))
    script = (
        "import parallel_tdks as tdks, parallel_tdks.cli;"
        f"print(tdks.__file__, tdks.run({tiny()!r}, 'out').status, tdks.load_results('out').task);"
        "parallel_tdks.cli.main(['example'])"
    )
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output(command("-c", script), cwd=tmp_path, env=env, text=True)
    assert printed.startswith(f"{package}/__init__.py done pulse")
    assert ("silver-force" in printed, "sodium" in printed) == (True, False)
