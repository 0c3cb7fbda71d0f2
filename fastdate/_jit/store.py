"""Compiled code on disk: one checked file for each key, shared by any number of processes.

No failure here may cost a result. What can't be read is absent, and what can't be written is lost.
"""

import hashlib
import os
import re
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

_KERNELS = "kernels"
_OURS = re.compile(r"\w+-[0-9a-f]{32}(\.lock|\.[0-9a-f]{12}\.partial)?")
_FIRST_RELEASES = re.compile(r"[0-9a-f]{16}")  # its folders, of numba's own files
_DAY = 86400
_UNUSED = 30 * _DAY
_ALWAYS_KEPT = 32 * 2**20  # bytes most recently used: several times what `fastdate compile` makes
_PATIENCE = 300  # seconds, since a lock's holder may have been suspended


def read(key: str) -> bytes | None:
    return next(filter(None, (_read(home / _KERNELS / key) for home in _homes())), None)


def write(key: str, content: bytes) -> None:
    for home in _homes(make=True):
        _prune(home)
        with suppress(OSError):
            return _write(home / _KERNELS / key, content)


def keep(key: str, content: bytes) -> None:
    """As `write`, but in the chosen folder alone, and raising OSError if that fails."""
    path = chosen_home() / _KERNELS / key
    if not _read(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        _write(path, content)


def chosen_home() -> Path:
    """Where the code goes unless that can't be written."""
    if stated := os.environ.get("FASTDATE_CACHE") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(stated).absolute()
    import platformdirs

    return platformdirs.user_cache_path("fastdate")


@contextmanager
def locked(key: str) -> Iterator[None]:
    """Wait for any process that is compiling this key. The lock dies with its holder.

    It only saves work: where there are no locks, each process compiles and writes a whole file.
    """
    with ExitStack() as stack:
        for home in _homes(make=True) if sys.platform != "win32" else ():
            path = home / _KERNELS / f"{key}.lock"
            with suppress(OSError):
                _acquire(stack.enter_context(open(path, "a")))
                stack.callback(_remove, path)
                break
        yield


def _acquire(lock: IO[str]) -> None:
    import fcntl

    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        try:
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.05)


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:32] == _checksum(path.name, stored[32:]):
            with suppress(OSError):
                os.utime(path)  # for `_prune`
            return stored[32:]
    return None


def _write(path: Path, content: bytes) -> None:
    partial = path.with_suffix(f".{os.urandom(6).hex()}.partial")
    try:
        partial.write_bytes(_checksum(path.name, content) + content)
        partial.replace(path)
    finally:
        _remove(partial)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _homes(make: bool = False) -> Iterator[Path]:
    """The chosen folder, then this user's own among the temporary files."""
    with suppress(OSError, RuntimeError, KeyError):  # the last two for a user with no home
        if (home := chosen_home()).is_absolute():
            if make:
                (home / _KERNELS).mkdir(parents=True, exist_ok=True)
            yield home
    import tempfile

    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else None
        home = Path(tempfile.gettempdir()) / f"fastdate-{user}"
        if make:
            home.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so nobody else may have put anything in one in a public place.
        found = home.lstat()
        is_private = found.st_uid == user and not found.st_mode & 0o022
        if stat.S_ISDIR(found.st_mode) and (user is None or is_private):
            if make:
                (home / _KERNELS).mkdir(exist_ok=True)
            yield home


def _prune(home: Path) -> None:
    """Remove what has long been unused. The folder may be the user's, so only our own files."""
    now, files, kept = time.time(), [], 0
    with suppress(OSError):
        for path in (home / _KERNELS).iterdir():
            with suppress(OSError):
                if _OURS.fullmatch(path.name):
                    found = path.stat()
                    files.append((now - found.st_mtime, found.st_size, path))
        for folder in home.iterdir():
            if _FIRST_RELEASES.fullmatch(folder.name) and not folder.is_symlink():
                _prune_first_releases(folder, now)
    for age, size, path in sorted(files):
        kept += size
        if age > _DAY if path.suffix else age > _UNUSED and kept > _ALWAYS_KEPT:
            _remove(path)


def _prune_first_releases(folder: Path, now: float) -> None:
    import shutil

    with suppress(OSError):
        files = {path: path.stat() for path in folder.rglob("*") if not path.is_dir()}
        if files and all(
            path.suffix in (".nbi", ".nbc") and now - max(found.st_atime, found.st_mtime) > _UNUSED
            for path, found in files.items()
        ):
            shutil.rmtree(folder)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
