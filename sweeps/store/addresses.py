"""Where a store is: a path on disk, or an address that fsspec knows."""

import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from sweeps.errors import SweepError

Location = str | os.PathLike[str]

_AZURE = ("abfs", "abfss", "az")  # their addresses read container@account
_DRIVERS = {"s3": '".[s3]" in the project', "gs": "gcsfs"} | dict.fromkeys(_AZURE, "adlfs")


def zipped(location: Location) -> SweepError:
    return SweepError(f"{location} is a zip archive; unpack it, and give the path of the folder")


def resolve(location: Location) -> tuple[str, str, Any]:
    """The absolute address, the path within its file system, and that system, or None on disk."""
    url = os.fspath(location).removeprefix("file://")
    if "://" not in url:
        path = str(Path(url).expanduser().resolve())
        return path, path, None
    parts = urlsplit(url)
    if parts.scheme == "zip":
        raise zipped(location)
    user = parts.netloc.rpartition("@")[0]
    if parts.query or (user and (parts.scheme not in _AZURE or not re.fullmatch(r"[\w$-]+", user))):
        raise SweepError(
            "a store's address is recorded and must not hold credentials; "
            "put them in the environment"
        )
    if "::" in url:
        raise SweepError("fsspec takes :: in an address for a chain of drivers; leave it out")

    import fsspec  # a store on disk does without it

    # With more than one connection for a file, s3fs asks for its size before each read.
    options = {"max_concurrency": 1} if parts.scheme in ("s3", "s3a") else {}
    try:
        system, path = fsspec.url_to_fs(url, use_listings_cache=False, **options)
    except (ImportError, ValueError) as error:
        if isinstance(error, ValueError) and "not known" not in str(error):
            raise SweepError(f"cannot use {url}: {error}; check the driver's settings") from None
        driver = _DRIVERS.get(parts.scheme)
        remedy = f"pip install {driver}" if driver else "install one, or check the spelling"
        raise SweepError(f"{parts.scheme}:// stores need an fsspec driver; {remedy}") from None
    return url.rstrip("/"), path.rstrip("/"), system
