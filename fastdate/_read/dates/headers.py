"""What a column's header says: whether it holds times of sampling, and on which scale."""

import enum
import functools
import re
from dataclasses import dataclass

from fastdate._read.tables import header_words
from fastdate._read.units import BEFORE_PRESENT, UNIT_OF, counts_back, unit_in


class Kind(enum.IntEnum):
    """The lower, the more surely the time of sampling."""

    DATE = enum.auto()  # date
    SAMPLING_DATE = enum.auto()  # collection date
    DECIMAL_DATE = enum.auto()  # num_date
    DECIMAL_YEAR = enum.auto()
    BEFORE_PRESENT = enum.auto()  # cal BP, Ma, years ago
    ERA = enum.auto()  # Date_BC_AD_Median, cal BCE
    OTHER_DATE = enum.auto()  # onset date
    RADIOCARBON = enum.auto()  # 14C age, which is not in calendar years
    TIME = enum.auto()  # year, time
    ELAPSED = enum.auto()  # days since infection, generation
    AGE = enum.auto()  # age or height; an age may be the patient's
    BOUND = enum.auto()  # min, max
    OTHER_EVENT = enum.auto()  # date submitted
    ERROR = enum.auto()  # the standard deviation of an age
    NONE = enum.auto()


@dataclass(frozen=True)
class Heading:
    kind: Kind
    backward: bool = False  # the numbers are ages, or years BCE
    unit: str | None = None
    end: int | None = None  # 0 for the lower or first end of a range, 1 for the other
    exact: bool = False  # a whole number is an instant, never a whole year


NO_HEADING = Heading(Kind.NONE)

_DATE_WORDS = {"date", "dates", "datum", "fecha", "numdate", "collectiondate", "sampledate"}
_SAMPLING_WORDS = {"collection", "collected", "sampling", "sample", "sampled", "isolation"}
_SAMPLING_WORDS |= {"specimen", "tip"}
_DECIMAL_WORDS = {"num", "numeric", "decimal", "dec"}
_TIME_WORDS = {"year", "years", "time", "times", "timepoint"}
_AGE_WORDS = {"age", "ages", "height", "heights", "fad", "lad"}
_ERA_WORDS = {"bc", "bce", "calbc", "calbce", "ad", "ce", "calad", "calce"}
_ERROR_WORDS = {"sd", "stdev", "std", "error", "err", "deviation", "uncertainty", "se"}
_NOT_OF_THE_SAMPLE = {"host", "patient", "group", "donor", "length", "size", "death"}
_OTHER_EVENTS = re.compile(
    "submi|releas|updat|upload|publi|modif|creat|receiv|birth|sequenc|added|deposit|report|vacc"
    "|excavat|extract"
)
_ENDS = (
    {"min", "minimum", "lower", "low", "earliest", "from", "start", "begin", "after"},
    {"max", "maximum", "upper", "high", "latest", "to", "end", "stop", "before"},
)
_OLD, _YOUNG = {"old", "older", "oldest", "fad"}, {"young", "younger", "youngest", "lad"}
# Beside other words, "bp" is base pairs, "AD" a depth of reads and "MA" a state.
_BESIDE_A_UNIT = {"cal", "calibrated", "uncal", "uncalibrated", "c", "radiocarbon", "rc", "y", "k"}
_BESIDE_A_UNIT |= {"mean", "median", "mid", "midpoint", "average", "estimate", "estimated", "range"}
_BESIDE_A_UNIT |= {"ago", "present", "in", "of", "ci", "hpd", "sigma", "study", "visit", "elapsed"}
_BESIDE_A_UNIT |= {*UNIT_OF, *BEFORE_PRESENT, *_ERA_WORDS, *_SAMPLING_WORDS, *_ERROR_WORDS}
_BESIDE_A_UNIT |= _ENDS[0] | _ENDS[1] | _OLD | _YOUNG
_DOTTED = re.compile(r"\b(?:B\.P|B\.C(?:\.E)?|A\.D|C\.E)\b\.?")
_LETTERS = {"h": "hours", "d": "days", "w": "weeks", "mo": "months", "y": "years"}
_LETTER = re.compile(r"[(\[](h|d|w|mo|y)[)\]]")
_RUN_TOGETHER = re.compile(r"^(min|max|mean|median|cal)(age|date|ma|ka|year|time)$")


@functools.lru_cache(maxsize=2**12)
def heading(cell: str) -> Heading:
    words = _words(cell)
    present = set(words)
    starts_as_data = cell[:1].isdigit() and not re.match(r"14 ?C|95|68|[12] ?(σ|sigma)", cell)
    if not words or len(words) > 12 or starts_as_data or present & _NOT_OF_THE_SAMPLE:
        return NO_HEADING
    kind = _kind(words)
    if kind < Kind.BOUND and (present & _ERROR_WORDS or "±" in cell):
        return Heading(Kind.ERROR)
    if kind > Kind.BOUND:
        return Heading(Kind.ERROR if present <= _ERROR_WORDS else kind)
    backward = kind in (Kind.BEFORE_PRESENT, Kind.RADIOCARBON, Kind.AGE)
    backward |= kind == Kind.ERA and present.isdisjoint({"ad", "ce", "calad", "calce"})
    unit = (
        unit_in(words[:1] if words[1:] == ["of", "year"] else words)
        if kind >= Kind.DECIMAL_YEAR
        else None
    )
    if kind == Kind.OTHER_DATE and unit != "years":
        unit = unit if present & {"days", "weeks", "months"} else None
    if "1000" in words and unit == "years":
        unit = "ka"
    exact = kind == Kind.ELAPSED or present == {"time"}
    return Heading(kind, backward, unit, _end(words, backward), exact)


def _words(cell: str) -> list[str]:
    """Without the explanation that may follow a header, as in the Allen Ancient DNA Resource."""
    cell = _DOTTED.sub(lambda found: found[0].replace(".", "") + " ", cell)
    cell = _LETTER.sub(lambda found: f" {_LETTERS[found[1]]} ", cell)
    words = header_words(cell)
    if len(words) > 12:
        words = header_words(re.split(r"[\[;(]|\. ", cell)[0])
    return [part for word in words for part in _RUN_TOGETHER.sub(r"\1 \2", word).split()]


def _kind(words: list[str]) -> Kind:
    present = {word for word in words if not word.isdigit()}
    is_date = bool(present & _DATE_WORDS)
    is_elapsed = bool(present & {"since", "post", "after", "from"} and unit_in(words))
    is_elapsed |= words[1:] == ["of", "year"] and not is_date
    event = " ".join(word for word in words if is_date or word != "sequence")
    if _OTHER_EVENTS.search(event) and not is_elapsed:
        return Kind.OTHER_EVENT if is_date or "received" in present else Kind.NONE
    of_time = is_date or bool(present & (_AGE_WORDS | _TIME_WORDS)) or present <= _BESIDE_A_UNIT
    is_radiocarbon = "radiocarbon" in present or {"c", "14"} <= set(words)
    is_calibrated = bool(present & {"cal", "calibrated", "calbp", "calbc", "calbce"})
    # "Not before" and "date before" bound a date; "years before present" is an age.
    is_age = counts_back(words) and (words[-1] != "before" or "not" in words[1:])
    if present & _ERA_WORDS and not present & {"bp", "before"} and of_time:
        return Kind.ERA
    if of_time and (present & {"uncal", "uncalibrated"} or (is_radiocarbon and not is_calibrated)):
        return Kind.RADIOCARBON
    if is_age and (of_time or ("before" in present and unit_in(words))):
        return Kind.BEFORE_PRESENT
    if is_calibrated and (is_radiocarbon or present & _AGE_WORDS):
        return Kind.BEFORE_PRESENT
    if present & _AGE_WORDS:
        return Kind.AGE
    if is_date:
        rest = present - _DATE_WORDS - {"yyyy", "mm", "dd", "of", "iso"}
        if not rest:
            return Kind.DECIMAL_DATE if words == ["numdate"] else Kind.DATE
        if rest & _SAMPLING_WORDS:
            return Kind.SAMPLING_DATE
        return Kind.DECIMAL_DATE if rest <= _DECIMAL_WORDS else Kind.OTHER_DATE
    if is_elapsed and not (present <= _BESIDE_A_UNIT and present & _TIME_WORDS):
        return Kind.ELAPSED
    if present & _TIME_WORDS or words == ["collected"]:
        return Kind.DECIMAL_YEAR if present & _DECIMAL_WORDS else Kind.TIME
    if unit_in(words) and (of_time or present & {"of", "days", "weeks", "months", "generations"}):
        return Kind.ELAPSED
    is_bound = present and present <= {"min", "max", "minimum", "maximum"} | _OLD | _YOUNG
    return Kind.BOUND if is_bound else Kind.NONE


def _end(words: list[str], backward: bool) -> int | None:
    # In "days from onset" and "years before present", these words mark no end of a range.
    present = set(words) - ({"from", "to"} & set(words[1:-1]) if words[0] in UNIT_OF else set())
    present -= {"before", "after"} - {words[-1]}
    if present & (_OLD | _YOUNG):
        return int(bool(present & _OLD) == backward)
    ends = [end for end, marks in enumerate(_ENDS) if present & marks]
    if len(ends) != 1:
        return None
    in_time_order = present & {"earliest", "latest", "from", "to", "start", "begin", "end", "stop"}
    return 1 - ends[0] if backward and in_time_order else ends[0]
