import pytest
import s3fs
from moto.server import ThreadedMotoServer

import sweeps
from sweeps import SweepError
from tests.processes import LOOPBACK
from tests.sweeps.support import assert_same, spectrum

SECRET = "not-a-real-secret"


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer(LOOPBACK, 0, verbose=False)
    server.start()
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": LOOPBACK,
    }.items():
        monkeypatch.setenv(name, value)
    files = s3fs.S3FileSystem(use_listings_cache=False)
    files.mkdir("results")
    yield files
    server.stop()


def test_a_store_on_s3_is_run_extended_by_a_cluster_and_read(bucket, start, expected):
    store = "s3://results/out.zarr"
    sweeps.run(spectrum(rho1=[2]), store)
    scheduler = start.scheduler()
    start.worker(scheduler.address)
    assert sweeps.submit(spectrum(), store, scheduler=scheduler.address).wait().state == "done"
    assert_same(store, expected)
    assert not any(SECRET.encode() in data for data in bucket.cat(bucket.find(store)).values())
    with pytest.raises(SweepError, match="different sweep"):
        sweeps.run(spectrum(lam=1), store)
    with pytest.raises(SweepError, match="s3://no-such-bucket"):
        sweeps.run(spectrum(), "s3://no-such-bucket/out.zarr")
