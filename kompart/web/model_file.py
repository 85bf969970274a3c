"""The one file that the page may write."""

from __future__ import annotations

import hashlib
import threading
from pathlib import Path

from kompart import files, limits
from kompart.api.loading import decoded
from kompart.diagnostics import past_limit


def _version(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class ModelFile:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._lock = threading.Lock()

    def read(self) -> tuple[str, str]:
        """The text, and a version that changes with it."""
        data = files.read_bytes(self.path, limits.FILE_BYTES)
        return decoded(data, self.path.name), _version(data)

    def save(self, text: str, version: str) -> str | None:
        """The new version; or None, with nothing written, unless the file is still at the given one."""
        with self._lock:
            old = self._content(version)
            if old is None:
                return None
            data = files.stored(text, files.storage_of(old))
            if len(data) > limits.FILE_BYTES:
                raise past_limit(f"the text is longer than the limit of {limits.FILE_BYTES:,} bytes")
            files.write(self.path, data)
            return _version(data)

    def _content(self, version: str) -> bytes | None:
        data = files.read_bytes(self.path, limits.FILE_BYTES) if self.path.is_file() else None
        return data if data is not None and _version(data) == version else None
