"""Whether another machine of a Dask cluster runs what this one does.

A mismatch is told as the rest of a sentence about that machine.
"""

import functools
from collections.abc import Callable
from typing import Any

Installed = tuple[str, str] | None  # fastdate's version, and a digest of its source


async def worker_mismatch(client: Any, address: str) -> str | None:
    """Dask's own record comes first, as code from another Python would crash the worker."""
    try:
        versions = await client.scheduler.broadcast(msg={"op": "versions"}, workers=[address])
        if why := dask_mismatch(versions[address]):
            return why
        theirs = (await client.run(_inspector(), workers=[address]))[address]
    except Exception as error:
        return f"could not say what it runs ({type(error).__name__})"
    ours = _installed_here()
    assert ours is not None
    if theirs is None:
        return "has no fastdate"
    if theirs[0] != ours[0]:
        return f"has fastdate {theirs[0]}, and this is {ours[0]}"
    return None if theirs[1] == ours[1] else f"has another build of fastdate {ours[0]}"


def dask_mismatch(versions: dict[str, Any]) -> str | None:
    """Dask passes code and tasks in forms that change with its version and with Python's."""
    from distributed.versions import get_versions

    theirs, ours = (_python_and_dask(each["packages"]) for each in (versions, get_versions()))
    for name, version in ours.items():
        if theirs[name] != version:
            return f"has {name} {theirs[name]}, and this is {version}"
    return None


def _python_and_dask(packages: dict[str, str]) -> dict[str, str]:
    return {"Python": ".".join(packages["python"].split(".")[:2]), "Dask": packages["distributed"]}


@functools.cache
def _installed_here() -> Installed:
    return _inspector()()


def _inspector() -> Callable[[], Installed]:
    """A local function travels as code, so it can report on a worker that has no fastdate."""

    def installed() -> Any:
        import hashlib
        import importlib
        from pathlib import Path

        try:
            package = importlib.import_module("fastdate")
            version = package.__version__
        except (ImportError, AttributeError):
            return None
        sources = (path.read_bytes() for path in Path(package.__path__[0]).rglob("*.py"))
        digests = sorted(hashlib.sha256(text.replace(b"\r", b"")).digest() for text in sources)
        return version, hashlib.sha256(b"".join(digests)).hexdigest()

    return installed
