import pytest

from mdi_xp import _files
from mdi_xp._files import Options


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=None, **options):
        path = tmp_path / "in.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return _files.read(path, Options(**options), wanted)

    return read
