import re

import pytest
from support import ROOT

from parallel_tdks.tasks import schema
from parallel_tdks.tasks.validation import Table

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = [
    pytest.param(code, id=page.name)
    for page in PAGES
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
]


@pytest.mark.parametrize("code", CODE)
def test_code_runs(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert re.search(r"\d", capsys.readouterr().out)


def test_every_key_is_documented():
    words = set(
        re.findall(
            r"\w+", " ".join(re.findall("`([^`\n]+)`", (ROOT / "docs/input.md").read_text()))
        )
    )
    tables = [
        table
        for table in vars(schema).values()
        if isinstance(table, type) and issubclass(table, Table)
    ]
    assert {key for table in tables for key in table.model_fields} <= words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
