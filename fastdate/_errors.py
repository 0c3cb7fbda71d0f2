"""How the library tells its caller about the input: by refusing it, or in remarks."""

from dataclasses import dataclass, field


class InputError(ValueError):
    """The input can't be used. The message names the file, line or tip, and the remedy."""

    __module__ = "fastdate"


@dataclass
class Remarks:
    """Sentences for the user, collected because the library itself prints nothing."""

    notes: list[str] = field(default_factory=list)  # how the input was read, what was assumed
    warnings: list[str] = field(default_factory=list)  # what may make the result wrong

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def extend(self, other: "Remarks") -> None:
        for text in other.notes:
            self.note(text)
        for text in other.warnings:
            self.warn(text)
