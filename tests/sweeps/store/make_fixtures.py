"""Zip a store of the present format beside each sweep file that has none yet."""

import json
import shutil
import tempfile
from pathlib import Path
from unittest.mock import patch

import sweeps
from sweeps.store.format.layout import FORMAT_VERSION


def make(file):
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "out.zarr")
        # Only a rebuilt store has all that the format can have.
        with patch("sweeps.store.format.provenance.build", lambda: "0.0.0+earlier"):
            sweeps.run(file, store, chunk_cells=2, progress=False)
        sweeps.run(file, store, progress=False, recompute=True)
        for path in store.glob("jobs/*.job"):
            neutral = {"url": f"/data/{file.stem}.zarr", "host": "localhost", "space": ""}
            path.write_text(json.dumps(json.loads(path.read_text()) | neutral, indent=1))
        shutil.make_archive(str(file.with_suffix("")), "zip", store)


if __name__ == "__main__":
    for file in Path(__file__).with_name(f"format{FORMAT_VERSION}").glob("*.toml"):
        if not file.with_suffix(".zip").exists():
            make(file)
