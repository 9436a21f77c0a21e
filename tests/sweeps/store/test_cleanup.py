import numpy as np
import zarr

import sweeps
from sweeps.service.running import _request
from sweeps.store.access.files import Files
from sweeps.store.changing.additions import Additions
from sweeps.store.changing.migrate import remove_leftovers
from sweeps.store.changing.prepare import prepare


def test_an_array_that_the_user_enlarges_meanwhile_keeps_its_new_chunks(tmp_path):
    sweep = sweeps.Sweep(parameters={"alpha": 0.1, "lam": 1, "chi_inv": [1, 2], "sigma_final": 9})
    store = prepare(Files(tmp_path), _request(sweep, 1, False), lambda store: False)
    log = zarr.create_array(tmp_path / "log", data=np.ones(1), chunks=(1,), dimension_names=["row"])
    seen_earlier = Additions.of(store).nodes
    log.append(np.array([2.0]))
    (tmp_path / "log" / "c.0").write_bytes(b"left by an interrupted extension")
    remove_leftovers(store, seen_earlier)
    assert log[:].tolist() == [1, 2]
    assert not (tmp_path / "log" / "c.0").exists()
