"""S3 servers that behave unlike moto: silent, busy or with other replies. All are on loopback."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, unquote, urlsplit

import pytest

import sweeps
from sweeps import RunError, SweepError
from sweeps.service import tasks
from sweeps.store.access import retry
from sweeps.store.access.files import Files
from tests.processes import LOOPBACK, use_mock_s3
from tests.sweeps.support import spectrum

STORE = "s3://bucket/out.zarr"
ONE_CELL = spectrum(rho1=2, omega=1)


def error(status, code):
    return status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()


def listing(objects, prefix="", delimiter=None, **_):
    rows = {}
    for key, data in sorted(objects.items()):
        if key.startswith(prefix):
            folder, slash, _ = key.removeprefix(prefix).partition("/")
            if delimiter and slash:
                rows[folder] = (
                    f"<CommonPrefixes><Prefix>{prefix}{folder}/</Prefix></CommonPrefixes>"
                )
            else:
                rows[key] = f"<Contents><Key>{key}</Key><Size>{len(data)}</Size></Contents>"
    body = f"<KeyCount>{len(rows)}</KeyCount>{''.join(rows.values())}"
    return 200, f"<ListBucketResult>{body}</ListBucketResult>".encode()


@pytest.fixture
def server(monkeypatch):
    """A small S3 that answers as MinIO does. `intercept(method, key)` may give another reply."""
    state = SimpleNamespace(objects={}, intercept=lambda *_: None, ended=threading.Event())

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def log_message(self, *_):
            pass

        def usual_reply(self, key, query):
            data = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if self.command == "PUT":
                if "If-None-Match" in self.headers and key in state.objects:
                    return error(412, "PreconditionFailed")
                state.objects[key] = data
                return 200, b""
            if self.command == "DELETE":
                state.objects.pop(key, None)
                return 204, b""
            if not key:
                return listing(state.objects.copy(), **{k: v[0] for k, v in query.items()})
            return (200, state.objects[key]) if key in state.objects else error(404, "NoSuchKey")

        def answer(self):
            url = urlsplit(self.path)
            key = unquote(url.path).removeprefix("/bucket").removeprefix("/")
            reply = state.intercept(self.command, key)
            status, body = reply or self.usual_reply(key, parse_qs(url.query))
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)

        do_GET = do_PUT = do_HEAD = do_DELETE = answer

    with ThreadingHTTPServer((LOOPBACK, 0), Handler) as http:
        http.handle_error = lambda *_: None
        threading.Thread(target=http.serve_forever, args=[0.02], daemon=True).start()
        use_mock_s3(http.server_port, monkeypatch)
        yield state
        state.ended.set()
        http.shutdown()


@pytest.fixture
def short_limits(monkeypatch):
    """The limits of `retry`, scaled down from a minute to two seconds."""
    for name, seconds in {"RETRY": 2, "REQUEST": 0.4, "_NOTICE": 0.1}.items():
        monkeypatch.setattr(retry, f"{name}_SECONDS", seconds)


def fall_silent(server, requests):
    def intercept(method, key):
        requests.append(key)
        server.ended.wait()

    server.intercept = intercept


def test_a_server_that_never_answers_is_announced_and_given_up(server, short_limits, capsys):
    fall_silent(server, requests := [])
    with pytest.raises(SweepError, match=f"cannot reach {STORE} .*timeout"):
        sweeps.status(STORE)
    assert len(requests) == 3  # so no library repeats them in its turn
    assert capsys.readouterr().err.count(f"Waiting for {STORE}") == 1


def test_a_run_waits_only_once_for_a_server_that_has_fallen_silent(server, monkeypatch, request):
    requests, work = [], tasks.work

    def work_in_an_outage(*arguments):
        request.getfixturevalue("short_limits")
        fall_silent(server, requests)
        return work(*arguments)

    monkeypatch.setattr(retry, "REQUEST_SECONDS", 1)
    monkeypatch.setattr(tasks, "work", work_in_an_outage)
    monkeypatch.setattr("sweeps.store.format.records.HEARTBEAT_SECONDS", 3600)
    with pytest.raises(RunError, match=f"cannot reach {STORE}"):
        sweeps.run(ONE_CELL, STORE)
    assert 1 < len(requests) <= 3


def test_an_upload_that_is_never_taken_has_an_end(server, short_limits, monkeypatch):
    monkeypatch.setattr("sweeps.store.access.files._SLOWEST_UPLOAD", float("inf"))
    fall_silent(server, [])
    with pytest.raises(SweepError, match="cannot reach"):
        Files(STORE).write("large", bytes(20_000_000))


def test_the_last_attempt_ends_within_the_minute(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(retry, "time", clock)

    def unanswered():
        clock.sleep(retry.REQUEST_SECONDS)
        raise TimeoutError

    retry.with_retries("s3://once/answered", False, int)
    with pytest.raises(retry.Unreachable):
        retry.with_retries("s3://once/answered", False, unanswered)
    assert 50 <= clock.now <= 60
    clock.sleep(10)
    assert retry.with_retries("s3://once/answered", False, int) == 0


def test_a_busy_server_is_waited_for_even_at_the_first_request(server):
    server.objects["out.zarr/a"] = b"1"
    replies = iter([error(503, "SlowDown")] * 2 + [error(500, "InternalError")] * 2)
    server.intercept = lambda *_: next(replies, None)
    assert Files(STORE).read("a") == b"1"


def test_losing_the_race_for_the_lease_means_waiting_for_it(server):
    def rival(method, key):
        if method == "PUT" and key.endswith("locks/1"):
            server.objects[key] = b"released"

    server.intercept = rival
    assert sweeps.run(ONE_CELL, STORE).status == 0
    assert [key for key in server.objects if "locks/" in key] == ["out.zarr/jobs/locks/2"]


@pytest.mark.parametrize("markers", [[""], ["", "jobs/"], [".emptyFolderPlaceholder"]])
def test_a_folder_made_in_a_web_console_takes_a_store(server, markers):
    server.objects.update({f"out.zarr/{name}": b"" for name in markers})
    assert sweeps.run(ONE_CELL, STORE).status == 0


@pytest.mark.parametrize("key", ["out.zarr", "out.zarr/thesis.tex"])
def test_objects_of_the_users_are_still_in_the_way(server, key):
    server.objects[key] = b"mine"
    with pytest.raises(SweepError, match="not a sweep store"):
        sweeps.run(ONE_CELL, STORE)
    assert server.objects == {key: b"mine"}
