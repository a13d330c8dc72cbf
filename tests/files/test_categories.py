import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io

from mdi_xp import _files
from mdi_xp._files import Options

AWKWARD = '=a, "b"'
FRAME = pd.DataFrame(
    {
        "x": [1.5, 2.5, 3.5, 4.5, 5.5],
        "kind": pd.Categorical([AWKWARD, "None", None, "None", AWKWARD]),
        "ok": pd.array([True, None, False, True, False], "boolean"),
        "code": pd.array([7, 2, 2, None, 7], "Int64"),
    }
)
FILLED = FRAME.fillna({"kind": AWKWARD, "ok": False, "code": 2})
READERS = {
    ".csv": lambda path: pd.read_csv(path, keep_default_na=False),
    ".xlsx": lambda path: pd.read_excel(path, keep_default_na=False),
    ".parquet": pd.read_parquet,
}


def fill(folder, source, output):
    table = _files.read(folder / f"in{source}", Options(categorical=("", "code")))
    _files.write(table, np.where(np.isnan(table.values), [0, 1, 1, 2], table.values), folder / f"out{output}")
    return folder / f"out{output}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("categories")
    FRAME.to_csv(folder / "in.csv", index=False)
    FRAME.to_parquet(folder / "in.parquet")
    _files.write_list(pa.Table.from_pandas(FRAME), folder / "in.xlsx")
    return folder


@pytest.mark.parametrize("output", READERS)
@pytest.mark.parametrize("source", READERS)
def test_levels_are_written_back_into_every_format(folder, source, output):
    written = READERS[output](fill(folder, source, output))
    if source == output == ".parquet":
        pd.testing.assert_frame_equal(written, FILLED)
    assert written.kind.tolist() == FILLED.kind.tolist()
    assert written.code.tolist() == FILLED.code.tolist()
    assert [str(value).lower() for value in written.ok] == ["true", "false", "false", "true", "false"]


def test_a_matrix_numbers_its_levels(folder):
    saved = scipy.io.loadmat(fill(folder, ".csv", ".mat"), simplify_cells=True)
    assert [saved["Levels"][1][int(level) - 1] for level in saved["X_imputed"][:, 1]] == FILLED.kind.tolist()
