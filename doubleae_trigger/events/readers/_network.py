"""Opens URLs, with retries, through any proxy, and for however long a download takes."""

import atexit
import os
import shutil
from functools import cache
from http import HTTPStatus
from pathlib import Path
from tempfile import mkdtemp
from typing import IO, Any

from doubleae_trigger.base import MEBIBYTE, InputError, file_digest, log
from doubleae_trigger.events.readers._locations import Location

_SILENT_SECONDS = 300  # a server may send nothing for so long
_ATTEMPTS = 5
_FIRST_WAIT_SECONDS = 0.25  # doubles with each attempt


async def _read_a_part_at_once(response: Any) -> bool:
    """Read the body of a part of a file while the request can still be made again."""
    if response.status == HTTPStatus.PARTIAL_CONTENT:
        await response.read()
    return True


async def _http_client(**_: Any) -> Any:
    """Make the client for fsspec, which tries again after an error of the server or a connection that broke."""
    import aiohttp
    from aiohttp_retry import ExponentialRetry, RetryClient

    timeout = aiohttp.ClientTimeout(total=None, sock_connect=_SILENT_SECONDS, sock_read=_SILENT_SECONDS)
    broken: set[type[Exception]] = {aiohttp.ServerDisconnectedError, aiohttp.ClientOSError, aiohttp.ClientPayloadError}
    retries = ExponentialRetry(
        _ATTEMPTS,
        _FIRST_WAIT_SECONDS / 2,
        statuses={408, 429},
        exceptions=broken,
        evaluate_response_callback=_read_a_part_at_once,
    )
    return RetryClient(retry_options=retries, timeout=timeout, trust_env=True)


def storage_options(url: str) -> dict[str, Any]:
    """Return the options that fsspec needs for a URL."""
    return {"get_client": _http_client} if url.startswith(("http://", "https://")) else {}


def network_problem(error: BaseException | None) -> str:
    """Word an error, or one that caused it, if that is the network's or a server's, and otherwise return ""."""
    while error is not None:
        status = getattr(error, "status", None)
        if status in (404, 410):
            return "cannot be reached: the server does not have it; check the address"
        if status in (401, 403):
            return f"cannot be reached: the server refuses it with status {status}; check your token or password"
        if isinstance(error, ConnectionError | TimeoutError) or type(error).__module__.startswith("aiohttp"):
            cause = f"the server answers with status {status}" if status else f"{type(error).__name__}: {error}"
            return f"cannot be reached over the network ({cause}); try again, and check the server and any proxy"
        error = error.__cause__ or error.__context__
    return ""


def open_url(url: str) -> IO[bytes]:
    """Open a URL as a stream of bytes. Raise InputError if it is not there, or its protocol is not installed."""
    import fsspec

    try:
        stream: IO[bytes] = fsspec.open(url, block_size=MEBIBYTE, expand=False, **storage_options(url)).open()
    except FileNotFoundError as error:
        raise InputError(f"{url} {network_problem(error) or 'cannot be reached; check the address'}") from None
    except (ImportError, ValueError) as error:
        raise InputError(
            f"{url} needs a protocol that is not installed ({error}); "
            "for root://, run: pip install fsspec-xrootd xrootd"
        ) from None
    return stream


def can_be_read_in_parts(url: str) -> bool:
    """Say whether the server can send a part of the file. Some HTTP servers can only send it whole."""
    with open_url(url) as stream:
        try:
            stream.seek(-1, os.SEEK_END)
            return len(stream.read(1)) == 1
        except ValueError:
            return False


@cache
def _download_folder() -> Path:
    """Return this process's temporary folder for downloads, which is removed when it exits."""
    folder = mkdtemp(prefix="doubleae-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def download(location: Location) -> Path:
    """Download a URL for as long as this process lasts, into a folder that is named after its content's hash."""
    import aiohttp
    import fsspec

    log.info("downloading %s", location)
    system, name = fsspec.url_to_fs(location.url, **storage_options(location.url))
    scratch = Path(mkdtemp(dir=_download_folder())) / (location.path.name or "events")
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            system.get_file(name, str(scratch))
            break
        except aiohttp.ClientPayloadError:  # The client's own retries end when the body begins.
            if attempt == _ATTEMPTS:
                raise
    folder = _download_folder() / file_digest(scratch)
    folder.mkdir(exist_ok=True)
    return scratch.replace(folder / scratch.name)
