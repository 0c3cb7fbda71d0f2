"""Numbers as spreadsheets write them: decimal commas and marks between thousands."""

import re
from collections.abc import Iterable

_LEAD = r"[+-]?[1-9][0-9]{0,2}"
PLAIN_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]*,[0-9]+(?:[eE][+-]?[0-9]+)?")
_SPACED = re.compile(rf"{_LEAD}(?:[ '\u2019\xa0\u202f][0-9]{{3}})+(?:[.,][0-9]+)?")
_COMMA_GROUPS = re.compile(rf"{_LEAD}(?:,[0-9]{{3}})+(?:\.[0-9]+)?")
_POINT_GROUPS = re.compile(rf"{_LEAD}(?:\.[0-9]{{3}})+(?:,[0-9]+)?")
_EITHER = re.compile(rf"{_LEAD}[.,][0-9]{{3}}")  # 1,234 and 1.234
_UNMISTAKABLE = re.compile(r"-?[0-9]{1,14}(?:\.[0-9]{4,})?")
_FORMS = (PLAIN_NUMBER, _DECIMAL_COMMA, _SPACED, _COMMA_GROUPS, _POINT_GROUPS)


def is_number(text: str) -> bool:
    return any(form.fullmatch(text) for form in _FORMS)


class NumberStyle:
    """The decimal mark of a column, as far as its own numbers show it."""

    def __init__(self, numbers: Iterable[str]) -> None:
        numbers = list(numbers)
        marks = set()
        if any("," in text or text.count(".") > 1 for text in numbers):
            marks = {_decimal_mark(text) for text in numbers if not _EITHER.fullmatch(text)} - {""}
        self.marks = marks
        # Among 0, 250 and 12.500, the last is probably meant as 12500.
        pointed = [text for text in numbers if "." in text]
        has_hundreds = any(len(text) == 3 and text.isdigit() for text in numbers)
        all_either = has_hundreds and all(map(_EITHER.fullmatch, pointed))
        self.doubtful = min(pointed, default="") if all_either else ""

    def plain(self, text: str) -> str:
        """The number as Python spells it. ValueError if it could mean two things."""
        if _UNMISTAKABLE.fullmatch(text):
            return text
        if not _EITHER.fullmatch(text):
            mark = _decimal_mark(text)
        elif "," in text and len(self.marks) == 1:
            (mark,) = self.marks
        elif "," in text or self.marks == {","}:
            raise ValueError(
                f"{text!r} may have a decimal mark or a mark between thousands. "
                "Write numbers with a decimal point and nothing between thousands"
            )
        else:
            mark = "."
        text = text.replace("." if mark == "," else ",", "").replace(",", ".")
        text = text if PLAIN_NUMBER.fullmatch(text) else re.sub(r"[ '\u2019\xa0\u202f]", "", text)
        if not abs(float(text)) < 1e15:
            raise ValueError("it is too large")
        return text


def _decimal_mark(text: str) -> str:
    if text.count(".") > 1:
        return ","
    if text.count(",") > 1:
        return "."
    last = max(text.rfind("."), text.rfind(","))
    return text[last] if last >= 0 else ""
