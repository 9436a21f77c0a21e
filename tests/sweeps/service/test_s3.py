from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
import s3fs
from botocore.exceptions import EndpointConnectionError
from moto.server import ThreadedMotoServer

import sweeps
from sweeps import SweepError
from sweeps.service import tasks
from sweeps.store.access.files import Files
from sweeps.store.store import Store
from tests.processes import LOOPBACK, MOCK_SECRET, free_port, use_mock_s3
from tests.sweeps.support import assert_same, spectrum

STORE = "s3://results/out.zarr"


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer(LOOPBACK, 0, verbose=False)
    server.start()
    use_mock_s3(server.get_host_and_port()[1], monkeypatch)
    files = s3fs.S3FileSystem(use_listings_cache=False)
    files.mkdirs("results", exist_ok=True)
    yield files
    files.rm("results", recursive=True)
    server.stop()


@pytest.fixture
def requests(monkeypatch):
    """The method and key of each request."""
    made, call = [], s3fs.S3FileSystem._call_s3

    async def logged(self, method, *arguments, **options):
        made.append((method, options.get("Key", "")))
        return await call(self, method, *arguments, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", logged)
    return made


def test_a_store_on_s3_is_run_extended_by_a_cluster_and_read(bucket, start, expected):
    store = STORE
    sweeps.run(spectrum(rho1=[2]), store)
    scheduler = start.scheduler()
    start.worker(scheduler.address)
    assert sweeps.submit(spectrum(), store, scheduler=scheduler.address).wait().state == "done"
    assert_same(store, expected)
    assert not any(MOCK_SECRET.encode() in data for data in bucket.cat(bucket.find(store)).values())
    with pytest.raises(SweepError, match="different sweep"):
        sweeps.run(spectrum(lam=1), store)
    with pytest.raises(SweepError, match="s3://no-such-bucket"):
        sweeps.run(spectrum(), "s3://no-such-bucket/out.zarr")


def test_tasks_and_status_make_few_requests(bucket, requests, monkeypatch):
    work, spent = tasks.work, []

    def counted(*arguments):
        first = len(requests)
        outcome = work(*arguments)
        spent.append([key for _, key in requests[first:] if not key.endswith((".beat", ".job"))])
        return outcome

    monkeypatch.setattr(tasks, "work", counted)
    sweeps.run(spectrum(), STORE, chunk_cells=8, workers=1)
    variables = len(Store(STORE).layout.variables)
    assert [len(keys) for keys in spent[1:]] == [variables + 4] * 3
    requests.clear()
    assert sweeps.status(STORE, verify=False).done == 24
    assert len(requests) <= 16
    assert not [key for _, key in requests if "/c/" in key]


def test_one_of_those_who_create_a_file_succeeds_and_runs_take_turns(bucket, expected):
    with ThreadPoolExecutor() as pool:
        assert [Files(STORE + "x").create("a", data) for data in (b"1", b"2")] == [True, False]
        list(pool.map(lambda cells: sweeps.run(spectrum(), STORE, chunk_cells=cells), (12, 24)))
    assert_same(STORE, expected)


def test_an_outage_is_waited_out(bucket, expected, monkeypatch):
    calls, read, write = count(), s3fs.S3FileSystem._cat_file, s3fs.S3FileSystem._pipe_file

    def flaky(function):
        async def call(self, path, *arguments, **options):
            if "status/c" in path and next(calls) % 3 < 2:
                raise EndpointConnectionError(endpoint_url=LOOPBACK)
            return await function(self, path, *arguments, **options)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3FileSystem, "_cat_file", flaky(read))
        patch.setattr(s3fs.S3FileSystem, "_pipe_file", flaky(write))
        s3fs.S3FileSystem.clear_instance_cache()
        sweeps.run(spectrum(), STORE)
    assert next(calls) >= 6
    assert_same(STORE, expected)


def test_an_endpoint_that_does_not_answer_is_named_in_a_line(command, monkeypatch, tmp_path):
    use_mock_s3(free_port(), monkeypatch)
    command("new", "a.toml", "--example", "peak_shape")
    store = "s3://results/nowhere.zarr"
    for arguments in (("status", store), ("run", "a.toml", "--store", store)):
        result = command(*arguments)
        assert (result.code, result.err.count("\n")) == (2, 1)
        assert f"cannot reach {store}" in result.err
