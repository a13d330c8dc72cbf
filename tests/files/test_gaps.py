import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mdi_xp import DataWarning

nan = np.nan
CODED = "a,b,ill\n1.5,0,0\n0,2.5,1\n3.5,4.5,0\n2,x=1,1\n"


def test_a_code_for_some_columns(read):
    table = read(CODED, missing=("a:b=0", "x=1"))
    assert_array_equal(table.values, [[1.5, nan, 0], [nan, 2.5, 1], [3.5, 4.5, 0], [2, nan, 1]])


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("0", "only one value in 'ill'.*COLUMNS=CODE"),
        ("-999", "-999 matches no cell"),
        ("a=4.5", "matches no cell"),
    ],
)
def test_a_doubtful_code(read, code, message):
    with pytest.warns(DataWarning, match=message):
        read(CODED, missing=(code, "x=1"))


@pytest.mark.parametrize(
    "content",
    [
        "s,a,b\nx,<0.4,<2\ny,1.5,\nz,<.25,3\nw,2,4\n",
        "s;a;b\nx;< 0,4;<=2\ny;1,5;\nz;\u22642,5E-1;3\nw;2;4\n",
        "s,<63,<125\nx,<0.4,<2\ny,1.5,\nz,<.25,3\nw,2,4\n",
    ],
)
def test_limits_are_read_cell_by_cell(read, content):
    table = read(content)
    assert_array_equal(table.values, [[nan, nan], [1.5, nan], [nan, 3], [2, 4]])
    assert_array_equal(table.limits.cells, [[0.4, 2], [nan, nan], [0.25, nan], [nan, nan]])


def test_a_limit_alone_shows_the_decimal_mark(read):
    assert read("a;b\n1;2\n<0,4;3\n").limits.cells[1, 0] == 0.4


def test_a_given_limit_is_for_the_marked_cells_or_else_for_every_gap(read):
    content = "a,b\nn.d.,\n,5\n<0.2,3\n1.5,4\n"
    limits = read(content, below=(("a", 0.5), ("b", "p0"))).limits
    assert_array_equal(limits.cells, [[0.5, 3], [nan, nan], [0.2, nan], [nan, nan]])
    assert read(content, below=(("a", 1), ("b", "p25"))).limits.cells[0, 1] == 3.5
    assert np.isnan(read(content, below=(("", 0.5),)).limits.cells[0, 1])
    assert read(content, missing=("n.d.", "<0.2")).limits is None
    assert read("a,b\n1.5,\n2,3\n", below=(("b", 2), ("", 1))).limits.by_name == {"a": 1, "b": 2}


def test_columns_that_are_no_measurements_keep_their_signs(read):
    table = read("age,Hg,a,b\n<18,<0.1,1.5,2\n18-30,<0.1,2.5,\n")
    assert list(table.left_out.values()) == ["text", "never detected"]
    assert table.limits is None
