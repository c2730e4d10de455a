"""The place that a URL names: a folder, or a prefix in S3, GCS or Azure."""

import asyncio
import atexit
import os
import re
import shutil
import sys
import threading
import time
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from obstore.exceptions import BaseError
from obstore.store import LocalStore, ObjectStore, from_url

from slotkeeper_operator.backup import BackupError

_FOLDER = "file://"
_PREFIXES = {"s3": "AWS_", "gs": "GOOGLE_", "az": "AZURE_"}
_PUBLIC_SETTINGS = ("ENDPOINT", "REGION", "ALLOW_HTTP", "PROFILE")
_SHORTEST_SECRET = 6
_PARTS_AT_ONCE = 2
_READ_SIZE = 2 * 1024 * 1024
_RETRIES = {"max_retries": 5, "retry_timeout": timedelta(seconds=60)}
_REQUEST_TIMEOUT = timedelta(minutes=2)
_LONGEST_CAUSE = 300
_EXIT_POLLS, _EXIT_POLL_SECONDS = 5000, 0.001
_CAUSES = {
    "NoSuchBucket|ContainerNotFound": "the bucket does not exist",
    "InvalidAccessKeyId|SignatureDoesNotMatch|AccessDenied|401 Unauthorized|403 Forbidden": (
        "the store refuses the credentials"
    ),
    "latest/api/token|computeMetadata|metadata/identity": "there are no credentials, and no cloud identity",
}


class StoreError(BackupError):
    """The store did not do what it was asked. That says nothing against what it holds."""


class Store:
    """Paths are relative to the URL. Every failure is a StoreError."""

    def __init__(self, url: str, login: Mapping[str, str]) -> None:
        """`login` has variables such as AWS_ACCESS_KEY_ID. The environment supplies those that it lacks."""
        self.url = url if url == f"{_FOLDER}/" else url.rstrip("/")
        self._login = login
        self._folder = Path(url.removeprefix(_FOLDER)) if url.startswith(_FOLDER) else None
        self._opened: ObjectStore | None = None

    def at(self, url: str) -> "Store":
        return Store(url, self._login)

    def url_of(self, path: str) -> str:
        return f"{self.url}/{path}"

    async def children(self, path: str = "") -> tuple[list[str], dict[str, int]]:
        """The names of the folders in it, and the sizes of its files."""
        if self._folder and not self._folder.exists():
            return [], {}
        with self._explained(path):
            found = await self._store.list_with_delimiter_async(path or None)
        folders = [_last_part(prefix) for prefix in found["common_prefixes"]]
        return folders, {_last_part(file["path"]): file["size"] for file in found["objects"]}

    async def read(self, path: str, size: int, first: int = 0) -> AsyncIterator[bytes]:
        """A request for each piece, so that no time limit depends on the size or on the reader's pace."""
        for start in range(first, size, _READ_SIZE):
            with self._explained(path):
                piece = await self._store.get_range_async(
                    path, start=start, end=min(start + _READ_SIZE, size)
                )
            yield bytes(piece)

    async def write(self, path: str, content: bytes) -> None:
        with self._explained(path):
            await self._writable().put_async(path, content, use_multipart=False)
            await asyncio.to_thread(self._make_durable, path)

    async def upload(self, path: str, pieces: AsyncIterator[bytes], part_size: int) -> None:
        """It holds a few parts in memory. The file appears only when it is whole."""
        with self._explained(path):
            await self._writable().put_async(
                path, pieces, chunk_size=part_size, max_concurrency=_PARTS_AT_ONCE
            )
            await asyncio.to_thread(self._make_durable, path)

    async def delete(self, path: str) -> None:
        with self._explained(path), suppress(FileNotFoundError):
            await self._store.delete_async(path)

    async def delete_folder(self, path: str) -> None:
        if self._folder:
            # A listing hides the files of uploads that were cut short.
            with self._explained(path), suppress(FileNotFoundError):
                await asyncio.to_thread(shutil.rmtree, self._folder / path)
        else:
            for name in (await self.children(path))[1]:
                await self.delete(f"{path}/{name}")

    @property
    def _store(self) -> ObjectStore:
        self._opened = self._opened or (LocalStore(self._folder) if self._folder else self._connect())
        return self._opened

    def _writable(self) -> ObjectStore:
        if self._folder:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return self._store

    def _connect(self) -> ObjectStore:
        prefix = _PREFIXES[self.url.partition(":")[0]]
        config = {name.lower(): value for name, value in self._login.items() if name.startswith(prefix)}
        config.pop(f"{prefix}ALLOW_HTTP".lower(), None)
        endpoints = (value for name, value in self._settings().items() if "ENDPOINT" in name)
        client = {
            "timeout": _REQUEST_TIMEOUT,
            "allow_http": any(it.startswith("http://") for it in endpoints),
        }
        options: dict[str, Any] = {"config": config, "client_options": client, "retry_config": _RETRIES}
        return from_url(self.url, **options)

    def _settings(self) -> dict[str, str]:
        prefixes = tuple(_PREFIXES.values())
        return {
            name: value for name, value in {**os.environ, **self._login}.items() if name.startswith(prefixes)
        }

    def _make_durable(self, path: str) -> None:
        """obstore leaves a file to the kernel, where a power cut could keep the index and lose the data."""
        if self._folder:
            for name in (file := self._folder / path, file.parent, self._folder):
                descriptor = os.open(name, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    @contextmanager
    def _explained(self, path: str) -> Iterator[None]:
        try:
            yield
        except (BaseError, OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or self._cause(str(error))
            raise StoreError(f"{self.url_of(path).rstrip('/')}: {cause}") from None

    def _cause(self, text: str) -> str:
        """A store's answer may repeat the key that it was shown."""
        if known := next((cause for pattern, cause in _CAUSES.items() if re.search(pattern, text)), None):
            return known
        for name, value in self._settings().items():
            if len(value) >= _SHORTEST_SECRET and not any(word in name for word in _PUBLIC_SETTINGS):
                text = text.replace(value, f"[{name}]")
        summary = re.sub(r"\?\S+", "", text.partition("Debug source:")[0])
        return " ".join(summary.split())[:_LONGEST_CAUSE]


@atexit.register
def _let_native_threads_leave() -> None:
    """One of obstore's that is still handing over a result when Python ends would abort the process."""
    for _ in range(_EXIT_POLLS):
        if sys._current_frames().keys() <= {thread.ident for thread in threading.enumerate()}:
            return
        time.sleep(_EXIT_POLL_SECONDS)


def _last_part(path: str) -> str:
    return path.rpartition("/")[2]
