"""A file's contents under its name, for the readers to open anywhere and at any time."""

from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class Held:
    name: str
    data: bytes = field(repr=False)

    def __fspath__(self) -> str:
        return self.name

    def __str__(self) -> str:
        return self.name
