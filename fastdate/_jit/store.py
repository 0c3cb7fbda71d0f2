"""Compiled code on disk: one checked file for each key, shared by any number of processes.

No failure here may cost a result. What can't be read is absent, and what can't be written is lost.
"""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_FOLDER = "kernels"


def read(key: str) -> bytes | None:
    for folder in _folders():
        path = folder / key
        with suppress(OSError):
            stored = path.read_bytes()
            if stored[:32] == _checksum(key, stored[32:]):
                with suppress(OSError):
                    os.utime(path)
                return stored[32:]
    return None


def write(key: str, content: bytes) -> None:
    for folder in _folders():
        partial = folder / f"{key}.{os.urandom(6).hex()}.partial"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(key, content) + content)
            partial.replace(folder / key)
            return
        except OSError:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def locked(key: str) -> Iterator[None]:
    """Wait for any process that is compiling this key. The lock dies with its holder."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            for folder in _folders():
                with suppress(OSError):
                    folder.mkdir(parents=True, exist_ok=True)
                    fcntl.flock(
                        stack.enter_context(open(folder / f"{key}.lock", "a")), fcntl.LOCK_EX
                    )
                    break
        yield


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _folders() -> Iterator[Path]:
    if stated := os.environ.get("FASTDATE_CACHE") or os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(stated) / _FOLDER
    else:
        import platformdirs

        yield platformdirs.user_cache_path("fastdate") / _FOLDER
