"""From the spelling of a prior to the prior."""

import difflib
import math
import numbers
import re

from fastdate._errors import InputError
from fastdate._model.priors.prior import SPELLINGS, Prior, between

_DECIMAL = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_NUMBER = re.compile(rf"{_DECIMAL}|[+-]?inf(?:inity)?", re.IGNORECASE)
_CALL = re.compile(r"(\w+)\s*(?:\((.*)\)|\{(.*)\})", re.DOTALL)
_BOUND = re.compile(rf"([<>=])\s*({_DECIMAL})\s*")
_LARGEST = 1e100
_FORMS = (
    "a number, uniform(low,high), loguniform(low,high), min(x), max(x), normal(mean,sd), "
    "lognormal(meanlog,sdlog), gamma(shape,scale), exponential(mean), "
    "or MCMCTree's B, L, U, G, SN, ST or S2N"
)


def parse_prior(spec: str | float | Prior, where: str) -> Prior:
    """`where` names the option or the line in messages."""
    try:
        return _checked(spec if isinstance(spec, Prior) else _parse(spec))
    except ArithmeticError:
        reason = "its values are too large or too small"
    except ValueError as error:
        reason = str(error)
    raise InputError(f"{where}: can't use the prior {str(spec)[:200]!r}: {reason}.")


def _checked(prior: Prior) -> Prior:
    if not all(abs(value) < _LARGEST for value in (*prior.values, prior.offset)):
        raise ValueError("its values must be finite")
    if not math.isfinite(prior.centre) or (prior.fixed is None and not prior.spread > 1e-300):
        raise OverflowError
    return prior


def _parse(spec: object) -> Prior:
    if isinstance(spec, numbers.Real) and not isinstance(spec, bool):
        return Prior("fixed", (float(spec),))
    if not isinstance(spec, str):
        raise ValueError(f"write {_FORMS}")
    text = spec.replace("\N{MINUS SIGN}", "-").strip().strip("'\"").strip()
    if _NUMBER.fullmatch(text):
        return Prior("fixed", (float(text),))
    if text.startswith("@"):
        return Prior("fixed", (_number(text[1:]),))
    if text.startswith(("<", ">")):
        return _short_form(text)
    if call := _CALL.fullmatch(text):
        return _call(_family(call[1]), call[2] or call[3] or "")
    if re.fullmatch(r"[0-9]+,[0-9]+", text):
        raise ValueError("write a decimal with a point, or a range as uniform(low,high)")
    raise ValueError(f"write {_FORMS}")


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text.strip()):
        raise ValueError(f"{text.strip()[:50]!r} is not a number")
    return float(text)


def _short_form(text: str) -> Prior:
    """MCMCTree's `>a`, `<b` and `>a<b`. It too reads the retired `>a=m<b` as `>a<b`."""
    found = _BOUND.findall(text)
    signs = "".join(sign for sign, _ in found)
    family = {">": "L", "<": "U", "><": "B", "<>": "B", ">=<": "B"}.get(signs)
    if family is None or _BOUND.sub("", text).strip(" ,"):
        raise ValueError("soft bounds are >a, <b or >a<b, and hard ones min(a) or max(b)")
    bounds = {sign: float(value) for sign, value in found}
    return Prior(family, tuple(bounds[sign] for sign in "><" if sign in bounds))


def _family(name: str) -> str:
    if name in ("l", "u", "b"):
        raise ValueError(
            "l(), u() and b() are LSD2's hard bounds on dates, and L(), U() and B() MCMCTree's "
            "soft bounds on ages; write capitals for those, or min(), max() or uniform()"
        )
    for family in (name.lower(), name.upper().replace("SN2", "S2N")):
        if family in SPELLINGS:
            return family
    near = difflib.get_close_matches(name.lower()[:50], SPELLINGS, 1, 0.4)
    hint = f" (did you mean {near[0]}?)" if near else ""
    raise ValueError(f"there is no such family{hint}; write {_FORMS}")


def _call(family: str, arguments: str) -> Prior:
    spelling = SPELLINGS[family]
    names = [name.lower() for name in spelling.parameters]
    usage = ",".join(spelling.parameters) + ("[,offset=x]" if spelling.takes_offset else "")
    misuse = ValueError(f"write {family}({usage})")
    given: dict[str, float] = {}
    for place, word in enumerate(arguments.split(",") if arguments.strip() else []):
        keyword, equals, value = word.rpartition("=")
        if not equals and place >= len(names):
            raise misuse
        name = keyword.strip().lower() if equals else names[place]
        if name in given or not (name in names or (name == "offset" and spelling.takes_offset)):
            raise misuse
        given[name] = _number(value)
    offset = given.pop("offset", 0.0)
    stated = names[: max((names.index(name) + 1 for name in given), default=0)]
    known = dict(zip(reversed(names), reversed(spelling.defaults), strict=False)) | given
    if len(known) < len(names):
        raise misuse
    values = tuple(known[name] for name in stated)
    if family == "uniform" and values[0] <= values[1]:
        return between(*values)
    return Prior(family, values, offset)
