import pytest

from sweeps.tables.shear.table import read_shear_table


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(text, encoding="utf-8", **keys):
        path.write_bytes(text.encode(encoding))
        return [column.tolist() for column in read_shear_table(path, **keys)[:2]]

    return read
