"""numba's files of machine code, made to load quickly and to survive damage."""

import hashlib
import pickle
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

_CacheFiles: Any = caching.IndexDataCacheFile
_Cache: Any = caching.FunctionCache
_PATIENCE = 60  # seconds for another process to compile; it may have been stopped
_DIGEST_SIZE = hashlib.sha256().digest_size


class _CheckedFiles(_CacheFiles):
    """Each file ends in a checksum, since damaged machine code would crash and not raise."""

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # as on a full disk; the next process compiles again
            super().save(key, data)

    def _dump(self, content: Any) -> bytes:
        pickled: bytes = super()._dump(content)
        return pickled + hashlib.sha256(pickled).digest()

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        pickled, digest = stored[:-_DIGEST_SIZE], stored[-_DIGEST_SIZE:]
        return pickle.loads(pickled) if hashlib.sha256(pickled).digest() == digest else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # a damaged pickle can raise anything
            return {}


class _QuickCache(_Cache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all that it can compile, which is half of a short job's time.

        Machine code needs only the runtime that allocates its arrays.
        """
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


@contextmanager
def _alone(path: Path) -> Iterator[None]:
    """Wait until no other process is inside, as far as the system can tell."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):  # as on a file system without locks
            import fcntl

            lock, deadline = stack.enter_context(path.open("a")), time.monotonic() + _PATIENCE
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.05)
        yield


def check_cache_of(dispatcher: Any, folder: Path) -> None:
    """Have a function with `cache=True` check its files, and compile in one process at a time."""
    compile_or_load = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with global_compiler_lock, _alone(folder / f"{dispatcher.__name__}.lock"):
            return compile_or_load(signature)

    if files := getattr(getattr(dispatcher, "_cache", None), "_cache_file", None):
        files.__class__, dispatcher._cache.__class__ = _CheckedFiles, _QuickCache
        dispatcher.compile = compile_once
