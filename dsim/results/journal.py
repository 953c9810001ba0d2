"""The results of finished tasks, appended to a file so that a run can resume.

A record is a header with two lengths and a checksum, then its key and its pickled result. Reading
stops at the first torn record. Only arrays and dsim's own records are unpickled, so a run folder
from elsewhere can't run code.
"""

from __future__ import annotations

import dataclasses
import io
import os
import pickle
import struct
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dsim.errors import DsimError

_HEADER = struct.Struct("<IQI")
_NUMPY = {"_reconstruct", "_frombuffer", "scalar", "ndarray", "dtype"}
_NUMPY_MODULES = {"numpy", "numpy._core.multiarray", "numpy._core.numeric"}
_BYTES_PER_SECOND = 2e7
"""A result that is larger than this for the time it took is cheaper to compute again."""
_SYNC_SECONDS = 5.0


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module in _NUMPY_MODULES and name in _NUMPY:
            return super().find_class(module, name)
        if (
            module.startswith(("dsim.estimators.", "dsim.statistics", "dsim.errors"))
            and "." not in name
        ):
            found = super().find_class(module, name)
            is_record = dataclasses.is_dataclass(found) or hasattr(found, "_fields")
            is_finding = isinstance(found, type) and issubclass(found, DsimError)
            if (is_record or is_finding) and found.__module__ == module:
                return found
        raise DsimError(
            f"the saved tasks hold a {module}.{name}, which dsim didn't write; run without --resume"
        )


class Journal:
    """Opens or creates the file. `before_saving` may raise an error to forbid a write."""

    def __init__(self, path: Path, before_saving: Callable[[], None] = lambda: None) -> None:
        self._before_saving = before_saving
        path.touch()
        self.file = path.open("r+b", buffering=0)
        self.places: dict[str, tuple[int, int]] = {}
        self.end, self.synced = 0, time.monotonic()
        size = path.stat().st_size
        while len(header := self.file.read(_HEADER.size)) == _HEADER.size:
            key_size, result_size, checksum = _HEADER.unpack(header)
            start = self.end + _HEADER.size
            if not key_size or start + key_size + result_size > size:
                break
            if zlib.crc32(body := self.file.read(key_size + result_size)) != checksum:
                break
            self.places[body[:key_size].decode()] = start + key_size, result_size
            self.end = start + len(body)
        self.file.truncate(self.end)

    def load(self, key: str) -> Any:
        """The result that an earlier run saved under a key in `places`."""
        start, size = self.places[key]
        return _Unpickler(io.BytesIO(os.pread(self.file.fileno(), size, start))).load()

    def save(self, key: str, result: Any, seconds: float) -> None:
        """Append a result, unless it is too large or `load` would refuse it: a pilot's model, say.
        Its task is then run again on resuming.
        """
        self._before_saving()
        name, worth = key.encode(), min(65536 + seconds * _BYTES_PER_SECOND, 1e9)
        buffers: list[pickle.PickleBuffer] = []
        size = len(pickle.dumps(result, 5, buffer_callback=buffers.append))
        if size + sum(memoryview(buffer).nbytes for buffer in buffers) > worth:
            return
        pickled = pickle.dumps(result, 5)
        try:
            _Unpickler(io.BytesIO(pickled)).load()
        except DsimError:
            return
        body = name + pickled
        record = memoryview(_HEADER.pack(len(name), len(body) - len(name), zlib.crc32(body)) + body)
        while record:
            written = os.pwrite(self.file.fileno(), record, self.end)
            self.end, record = self.end + written, record[written:]
        if time.monotonic() - self.synced > _SYNC_SECONDS:
            os.fsync(self.file.fileno())
            self.synced = time.monotonic()
