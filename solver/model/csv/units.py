"""Splits a column's heading into its name and its unit, as people write them."""

import re
from typing import Any

import numpy as np

from thinfem.base.types import Array

_SYMBOLS = str.maketrans(
    {"⁻": "-", "−": "-", "–": "-", "º": "°", "˚": "°", "μ": "µ", "\u2126": "Ω", "\u212a": "K"}
    | {"℃": "°C", "℉": "°F", "\u039c": "µ", "ω": "Ω"}
    | dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789", strict=True))
)
# In a table of thermal data these do not mean coulomb, farad, molar or Boltzmann's constant.
_ALIASES = {
    **dict.fromkeys(["c", "°c", "oc", "degc", "celsius"], "degC"),
    **dict.fromkeys(["f", "°f", "degf", "fahrenheit"], "degF"),
    **dict.fromkeys(["k", "°k", "degk", "kelvin"], "K"),
    **{unit.lower(): unit for unit in ["W", "J", "V", "m", "kg", "kW", "kJ", "cm", "min", "ohm"]},
}
# Endings that are taken for a unit even without brackets, as in `time_ms`.
_ENDING = re.compile(
    r".*[/°%].*|(?i:deg ?[CF]|celsius|fahrenheit|kelvin|ms|[uµn]s|sec|(seconds|minutes|hours|days))"
    r"|mK|[uµmkM][WAV]"
)
_TIME_ENDING = re.compile(r"(?i)(t|time) (s|min|h|hr|d)")
_SCALE_ENDING = re.compile(r"(?i)(t|\w*temp\w*) ([CF])")
_BRACKETS = re.compile(r"(?<![/*·])(?:\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_FACTOR = re.compile(r"(?:10\^?\(?(-?\d+)\)?|1[eE]([-+]?\d+))[\s*·]+")
_MULTIPLIED = re.compile(r"[x×*·/]\s*(10\s*[\^⁻⁰¹²³⁴⁵⁶⁷⁸⁹]|1[eE][-+]?\d|100)|10\^")
_POWER = re.compile(r"((?:[^\W\d]|[°%])+)(?:\^?(-?\d+))?")
_GLUED = re.compile(r"([cm]?m|k?g|mol)(K|°C)|(.?(?:Ω|ohm))(c?m)", re.IGNORECASE)


def _known(word: str) -> str:
    import pint

    word = _ALIASES.get(word.lower(), word).replace("Ohm", "ohm")
    for spelling in (word, word.lower()) if len(word) > 3 else (word,):
        if spelling == "%" or (spelling.isidentifier() and spelling in pint.application_registry):
            return spelling
    raise ValueError(f'"{word}" is not a unit')


def parse_unit(text: str) -> Any:
    """The unit as a Pint quantity. All that follows a slash is below the line, as in `W/m K`."""
    import pint

    factor = 1.0
    text = re.sub(r"^10(?=[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])", "10^", text.strip())
    text = re.sub(r"(?i)(°|deg(?:rees?)?\.?)\s*(?=[CFK]\b)", "°", text.translate(_SYMBOLS))
    text = re.sub(r"(?i)^(in|degrees?) (?=[^\W\d]|°)", "", text).replace("**", "^")
    if (scale := _FACTOR.match(text)) and ("^" in scale[0] or scale[2]):
        factor = 10.0 ** int(scale[1] or scale[2])
        text = text[scale.end() :]
    terms = []
    for index, part in enumerate(text.split("/")):
        if index == 0 and part.strip() in ("", "-", "1"):
            continue
        if _POWER.sub("", part).strip(" ()*·⋅.-\u00a0") or re.search(r"\)\s*\^", part):
            raise ValueError(f'"{text}" is not a unit')
        for word, power in _POWER.findall(part):
            glued = _GLUED.fullmatch(word)
            # Alone, mK is millikelvin. Below the line it is metre kelvin.
            words = filter(None, glued.groups()) if glued and (index or glued[3]) else [word]
            terms += [f"{_known(w)}**{int(power or 1) * (-1 if index else 1)}" for w in words]
    return pint.application_registry.Quantity(factor, " * ".join(terms))


def _parsed(text: str) -> Any:
    try:
        return parse_unit(text)
    except ValueError:
        return None


def names(heading: str) -> list[str]:
    """What a user may call the column besides its heading: that without the unit."""
    bare = _BRACKETS.split(heading)[0]
    short = re.split(r"/|,| in |°", bare)[0]
    return [bare, short]


def unit_in(heading: str) -> Any:
    """The unit that a heading states, or None. ValueError says why it cannot be told."""
    heading = re.sub(r"(?<=\w)\([Tt]\)", "", heading)
    brackets = [square or round_ for square, round_ in _BRACKETS.findall(heading)]
    outside = _BRACKETS.sub(" ", heading)
    if _MULTIPLIED.search(outside):
        raise ValueError("its factor may multiply the values or the unit")
    for text in reversed(brackets):
        if (unit := _parsed(text)) is not None:
            return unit
    words = re.sub(r"[_\s]+", " ", outside).replace(" per ", "/").strip()
    if scale := _SCALE_ENDING.fullmatch(words):
        if len(scale[1]) == 1:
            raise ValueError(f'"{scale[2]}" may be a unit or a subscript')
        return parse_unit(scale[2])
    if time := _TIME_ENDING.fullmatch(words):
        return parse_unit(time[2].lower())
    for cut in re.finditer(r" in |, ?| ?/ ?| |(?=[°℃℉])", words):
        ending = words[cut.end() :]
        stated = cut[0] != " " or _ENDING.fullmatch(ending)
        if stated and not ending.startswith("in ") and (unit := _parsed(ending)) is not None:
            return unit
        if "/" in cut[0]:
            raise ValueError("what follows the slash is not a known unit")
    if brackets:
        raise ValueError(f'"{brackets[-1]}" is not a known unit')
    return None


def with_unit(values: Array, unit: Any) -> Any:
    """The values as a quantity, if there is a unit."""
    if unit is None:
        return values
    quantity = type(unit)(values * unit.magnitude, unit.units)
    if unit.is_compatible_with("K"):
        # Without rounding, -269.15 °C would lie just above 4 K.
        return type(unit)(np.round(quantity.m_as("K"), 11), "K")
    return quantity
