"""Objects as JSON and back, by the names of their attributes. No constructor is ever called.

A class is stored if `names.py` lists it. It may say what to leave out, and how it has changed:

- `SCRATCH` names arrays whose contents don't matter; they come back as zeros.
- `BY_DRAW` names arrays of which only the first `count` rows, along the second axis, matter.
- `__getstate__` and `__setstate__` drop and rebuild anything else, such as buffers and threads.
- `RENAMED` gives today's name for a stored attribute, or for a record's field as `array.field`.
- `ADDED` gives the value of an attribute or `array.field` that older files lack. For a bundle's
  array, it is the number of rows of zeros. A dataclass's own defaults serve too.
"""

import dataclasses
import functools
import importlib
from typing import Any

import numpy as np

from fastdate._run.checkpoint.arrays import Blocks
from fastdate._run.checkpoint.names import HOMES

_STORED_NAMES = {f"fastdate.{home}": f"fastdate.{name}" for name, home in HOMES.items()}
_PLAIN = {type(None), bool, int, float, str}
_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}


class Unfamiliar(Exception):
    """What was stored does not fit the classes of this version."""


class Packer:
    """Lists, dicts, generators and objects are numbered as they are met, and stored once."""

    def __init__(self) -> None:
        self.blocks = Blocks()
        self._met: dict[int, tuple[int, Any]] = {}  # holding the value keeps its id its own

    def pack(self, value: Any, rows: int | None = None) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return value
        if isinstance(value, np.ndarray):
            return {"array": self.blocks.describe(value, rows)}
        if isinstance(value, np.void):
            return {"record": self.blocks.describe(value)}
        if isinstance(value, np.generic):
            return {"number": [value.dtype.str, value.item()]}
        if kind is bytes:
            return {"bytes": self.blocks.describe(np.frombuffer(value, np.uint8))}
        if kind in (range, slice):
            return {kind.__name__: self._items([value.start, value.stop, value.step])}
        if kind in _COLLECTIONS.values():
            return {kind.__name__: self._items(value)}
        if id(value) in self._met:
            return {"again": self._met[id(value)][0]}
        self._met[id(value)] = len(self._met), value
        if kind is list:
            return self._items(value)
        if kind is dict:
            return {"dict": [self._items(pair) for pair in value.items()]}
        if kind is np.random.Generator:
            return {"generator": value.bit_generator.state}
        if (home := f"{kind.__module__}.{kind.__name__}") not in _STORED_NAMES:
            raise TypeError(f"a checkpoint can't hold a {home}")
        return {"object": [*_STORED_NAMES[home].rsplit(".", 1), self._state(value)]}

    def _items(self, items: Any) -> list[Any]:
        return [item if type(item) in _PLAIN else self.pack(item) for item in items]

    def _state(self, value: Any) -> dict[str, Any]:
        rows = dict.fromkeys(getattr(value, "SCRATCH", ()), 0)
        if hasattr(value, "BY_DRAW"):
            rows |= dict.fromkeys(value.BY_DRAW, value.count)
        return {
            name: self.pack(item, rows.get(name))
            for name, item in (value.__getstate__() or {}).items()
            if not isinstance(getattr(type(value), name, None), functools.cached_property)
        }


class Unpacker:
    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._met: list[Any] = []

    def unpack(self, packed: Any) -> Any:
        if isinstance(packed, list):
            items = self._meet([])
            items += self._items(packed)
            return items
        if not isinstance(packed, dict):
            return packed
        ((kind, content),) = packed.items()
        match kind:
            case "array":
                return self._blocks.view(*content)
            case "record":
                return self._blocks.view(*content)[()]
            case "bytes":
                return self._blocks.view(*content).tobytes()
            case "number":
                return np.dtype(content[0]).type(content[1])
            case "range":
                return range(*self._items(content))
            case "slice":
                return slice(*self._items(content))
            case "again":
                return self._met[content]
            case "dict":
                mapping = self._meet({})
                mapping.update(map(self._items, content))
                return mapping
            case "generator":
                generator = self._meet(np.random.default_rng(0))
                generator.bit_generator.state = content
                return generator
            case "object":
                return self._object(*content)
        return _COLLECTIONS[kind](self._items(content))

    def _meet(self, value: Any) -> Any:
        self._met.append(value)
        return value

    def _items(self, items: list[Any]) -> list[Any]:
        return [item if type(item) in _PLAIN else self.unpack(item) for item in items]

    def _object(self, home: str, name: str, packed: dict[str, Any]) -> Any:
        kind = _find_class(home, name)
        value = self._meet(object.__new__(kind))
        renamed, added = getattr(kind, "RENAMED", {}), getattr(kind, "ADDED", {})
        state = {key: item for key, item in added.items() if "." not in key}
        state |= {renamed.get(key, key): self.unpack(item) for key, item in packed.items()}
        for field in getattr(kind, "FIELDS", {}):
            if field not in state:
                raise Unfamiliar(f"{name}.{field}")
            if np.ndim(state[field]):
                state[field] = _by_name(state[field], kind, field)
        if hasattr(value, "__setstate__"):
            value.__setstate__(state)
        else:
            vars(value).update(_defaults(kind, state) | state)
        return value


def _find_class(home: str, name: str) -> type:
    if (present := HOMES.get(f"{home}.{name}".removeprefix("fastdate."))) is None:
        raise Unfamiliar(f"{home}.{name}")
    module, own_name = present.rsplit(".", 1)
    return getattr(importlib.import_module(f"fastdate.{module}"), own_name)


def _by_name(array: np.ndarray, bundle: Any, field: str) -> np.ndarray:
    """A bundle's records in today's layout. numpy itself would match fields by position."""
    dtype = np.dtype(bundle.FIELDS[field])
    if array.dtype == dtype or not dtype.names:
        return array
    stored = {bundle.RENAMED.get(f"{field}.{name}", name): name for name in array.dtype.names or ()}
    converted = np.zeros(len(array), dtype)
    for name in dtype.names:
        if name in stored:
            converted[name] = array[stored[name]]
        elif f"{field}.{name}" in bundle.ADDED:
            converted[name] = bundle.ADDED[f"{field}.{name}"]
        else:
            raise Unfamiliar(f"{bundle.__name__}.{field}.{name}")
    return converted


def _defaults(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """For the fields that a dataclass has gained."""
    found = {}
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        if field.name in state:
            continue
        if field.default_factory is not dataclasses.MISSING:
            found[field.name] = field.default_factory()
        elif field.default is dataclasses.MISSING:  # a plain default is on the class already
            raise Unfamiliar(f"{kind.__name__}.{field.name}")
    return found
