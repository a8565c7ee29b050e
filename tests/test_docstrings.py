"""help() must be enough to call any public function, and its example must run."""

import doctest
import inspect
import re

import ase.build
import pytest

import parallel_tdks as tdks

PUBLIC = [
    item
    for item in (getattr(tdks, name) for name in tdks.__all__)
    if inspect.isfunction(item) or (inspect.isclass(item) and not issubclass(item, Exception))
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("item", PUBLIC, ids=lambda item: item.__name__)
def test_a_public_docstring(item, tmp_path, monkeypatch):
    text = inspect.getdoc(item)
    sections = re.findall(r"^(\w+)\n-+$", text, re.MULTILINE)
    assert sections == ["Parameters", *["Returns"] * inspect.isfunction(item), "Examples"]
    described = set(re.findall(r"\w+", text.partition("Examples")[0]))
    assert set(inspect.signature(item).parameters) - {"tables"} <= described
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"tdks": tdks, "ase": ase}, "", None, 0)
    assert not doctest.DocTestRunner().run(example).failed
