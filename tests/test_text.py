import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_tdks.text import read_text

SYMBOLS = st.text("Åµ°²×'- \tabxyz019", min_size=1).map(lambda text: f"z ({text})\n1 2\n")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@given(text=SYMBOLS)
def test_symbols_come_back_from_every_encoding(encoding, text, tmp_path_factory):
    (path := tmp_path_factory.getbasetemp() / "table.txt").write_bytes(text.encode(encoding))
    if encoding == "cp1252":  # Its Å before µ or ° is also valid UTF-8, which comes first.
        path.write_bytes((text := f"# Å \n{text}").encode(encoding))
    assert read_text(path) == text


def test_greek_letters_stay_greek(tmp_path):
    (path := tmp_path / "gold.txt").write_text(text := "Ε' LAMBDA in nm Ε''\n1 2 3\n", "utf-8")
    assert read_text(path) == text
