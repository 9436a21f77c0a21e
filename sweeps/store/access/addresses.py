"""Turn what the user gives as a store into a path on disk, or a remote file system and a path.

Remote addresses such as ``s3://bucket/path`` are handled by the library fsspec.
"""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from sweeps.errors import SweepError
from sweeps.output.files import IS_WINDOWS
from sweeps.store.access import retry

Location = str | os.PathLike[str]

STORE_DESCRIPTION = """
store : str or path
    The folder of the store, or an address such as ``s3://bucket/name.zarr``.
"""

_S3 = ("s3", "s3a")
_AZURE = ("abfs", "abfss", "az")  # Their addresses read container@account, which is no password.
_DRIVERS = {"s3": '".[s3]" in the project', "gs": "gcsfs"} | dict.fromkeys(_AZURE, "adlfs")


class ResolvedLocation(NamedTuple):
    """Where a store is."""

    url: str  # absolute, as it is shown and recorded
    root: str  # the path to give to the file system
    file_system: Any  # an fsspec file system, or None on disk


def zip_archive_error(location: Location) -> SweepError:
    """Return the error for a store that has been zipped."""
    return SweepError(f"{location} is a zip archive; unpack it, and give the path of the folder")


def path_of_file_url(url: str) -> str:
    """Return the path that a ``file://`` address stands for, as in ``file:///C:/my%20data``."""
    path = url.removeprefix("file://")
    if "%" in path and not Path(path).exists():  # A folder may really have a % in its name.
        path = unquote(path)
    path = re.sub(r"^localhost(?=/)", "", path)
    if IS_WINDOWS and re.match(r"/[A-Za-z]:", path):
        return path[1:]
    if IS_WINDOWS and re.match(r"\w[\w.-]*/", path):
        return f"//{path}"  # a shared folder on a server
    return path


def extended_windows_path(path: str) -> str:
    """Give an absolute path the prefix with which Windows takes it literally.

    Without it, a path may have only 260 characters, and a folder cannot be called ``aux`` or
    ``con``, which are names of devices. Each variable of a sweep is a folder of its store.
    """
    if path.startswith("\\\\?\\"):
        return path
    return f"\\\\?\\UNC{path[1:]}" if path.startswith("\\\\") else f"\\\\?\\{path}"


def _s3_options(scheme: str) -> dict[str, Any]:
    """Return the options with which a request to S3 is sent once, and fails soon if unanswered.

    Left alone, botocore and s3fs each repeat the other's attempts, for over ten minutes. The module
    `retry` repeats them in their place, and keeps to a time limit.
    """
    import fsspec

    configured = fsspec.config.conf.get(scheme, {}).get("config_kwargs", {})
    timeouts = dict.fromkeys(("connect_timeout", "read_timeout"), retry.REQUEST_SECONDS)
    return {
        "config_kwargs": timeouts | configured | {"retries": {"total_max_attempts": 1}},
        # With more than one connection for a file, s3fs asks for its size before each read.
        "max_concurrency": 1,
    }


def _resolve_remote(url: str) -> ResolvedLocation:
    parts = urlsplit(url)
    if parts.scheme == "zip":
        raise zip_archive_error(url)
    user = parts.netloc.rpartition("@")[0]
    if parts.query or (user and (parts.scheme not in _AZURE or not re.fullmatch(r"[\w$-]+", user))):
        raise SweepError(
            "a store's address is recorded and must not hold credentials; "
            "put them in the environment"
        )
    if "::" in url:
        raise SweepError("fsspec takes :: in an address for a chain of drivers; leave it out")

    import fsspec  # A store on disk does without it.

    options = _s3_options(parts.scheme) if parts.scheme in _S3 else {}
    try:
        system, path = fsspec.url_to_fs(url, use_listings_cache=False, **options)
    except (ImportError, ValueError) as error:
        if isinstance(error, ValueError) and "not known" not in str(error):
            raise SweepError(f"cannot use {url}: {error}; check the driver's settings") from None
        driver = _DRIVERS.get(parts.scheme)
        remedy = f"pip install {driver}" if driver else "install one, or check the spelling"
        raise SweepError(f"{parts.scheme}:// stores need an fsspec driver; {remedy}") from None
    if parts.scheme in _S3:
        system.retries = 1  # s3fs's own count of attempts
    return ResolvedLocation(url.rstrip("/"), path.rstrip("/"), system)


def resolve(location: Location) -> ResolvedLocation:
    """Make a location absolute, and find its file system. Nothing is read or written."""
    given = os.fspath(location)
    if given.startswith("file://"):
        given = path_of_file_url(given)
    if "://" in given:
        return _resolve_remote(given)
    path = str(Path(given).expanduser().resolve())
    return ResolvedLocation(path, extended_windows_path(path) if IS_WINDOWS else path, None)
