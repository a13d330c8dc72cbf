import numpy as np
import pytest

from mdi_xp._core import display


class Example(display.Tabular):
    def __init__(self, **columns):
        self.columns = columns

    def _heading(self):
        return "A <b> heading"

    def _columns(self):
        return self.columns


def test_text_is_aligned_with_numbers_to_the_right():
    table = Example(column=["a", "long"], gaps=np.array([3, 120]), error=[np.nan, 12345.6], ok=[True, False])
    assert repr(table).splitlines() == [
        "A <b> heading",
        "column  gaps  error   ok",
        "a          3      -  yes",
        "long     120  12346   no",
    ]


def test_users_text_stays_text():
    table = Example(column=["<script>x</script>", "two\nlines\x1b[0m"])
    assert "<script>" not in table._repr_html_() and "<b>" not in table._repr_html_()
    assert "&lt;script&gt;" in table._repr_html_()
    assert repr(table).splitlines()[-1] == "two lines [0m"


def test_a_long_table_prints_its_ends_and_gives_the_whole_frame():
    table = Example(row=range(1000), value=np.arange(1000) / 8)
    lines = repr(table).splitlines()
    assert len(lines) == 23 and lines[12].split() == ["...", "..."] and lines[-1].split() == ["999", "124.9"]
    assert table.to_frame().loc[500, "value"] == 62.5


def test_to_frame_falls_back_on_polars_and_then_says_what_it_needs(monkeypatch):
    monkeypatch.setattr(display, "find_spec", lambda name: name == "polars")
    assert Example(row=["a"], value=[1.5]).to_frame().rows() == [("a", 1.5)]
    monkeypatch.setattr(display, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match="pandas or Polars"):
        Example(row=["a"]).to_frame()
