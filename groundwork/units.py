"""Units of length, as headings and coordinate systems name them. A unit is its size in metres."""

import math
import re

from groundwork.errors import InputError

METRE, FOOT, SURVEY_FOOT = 1.0, 0.3048, 1200 / 3937
SAME_UNIT = 1e-5  # relative: the kinds of foot differ by less, and are all written "ft"
_SPELLINGS = {  # a pattern for each unit, which starts with its symbol
    METRE: r"m|met(re|er|ro)s?|mètres?|m(a|am|b)sl|maod|mbgl|mnap|mnn|mnhn",
    1e3: r"km|kilom[eè]t(re|er)s?",
    1e-1: r"dm",
    1e-2: r"cm|centim[eè]t(re|er)s?",
    1e-3: r"mm|millim[eè]t(re|er)s?",
    1e-6: r"µm|[uμ]m|microm[eè]t(re|er)s?|microns?",
    1e-9: r"nm|nanom[eè]t(re|er)s?",
    FOOT: r"ft|feet|foot|ftus|usft|fa?msl|fasl",
    0.0254: r"inch|inches|zoll",
    0.9144: r"yd|yards?",
    1609.344: r"mi|miles?",
}
_SIGNS = {"in": "inch", "in.": "inch", '"': "inch", "'": "ft"}  # units only when they stand alone
_SURVEY = re.compile(r"survey|ftus|usft|\bus\b")
_QUOTIENT_OR_POWER = re.compile(r"[/^*·²³⁻]|[a-z]-\d|\b(per|sq|square|cu|cubic|hg)\b")


def length_unit(text: str) -> float | None:
    """The unit that a text such as "mm" or "ft above sea level" names. "m/d" and "m2" name none."""
    text = re.sub(r"\b(NM|MI)\b", "", text).strip().lower()  # these name zones of US states
    if _QUOTIENT_OR_POWER.search(text):
        return None
    for word in re.findall(r"[^\W_]+", _SIGNS.get(text, text)):
        for unit, spellings in _SPELLINGS.items():
            if re.fullmatch(spellings, word):
                return SURVEY_FOOT if unit == FOOT and _SURVEY.search(text) else unit
    return None


def same_unit(first: float, second: float) -> bool:
    """Whether two units are the same, counting all kinds of foot as one."""
    return math.isclose(first, second, rel_tol=SAME_UNIT)


def symbol(unit: float) -> str:
    """A unit as a message shows it."""
    known = (text.partition("|")[0] for size, text in _SPELLINGS.items() if same_unit(size, unit))
    return next(known, f"units of {unit:g} m")


def conversion(what: str, unit: float | None, target: float | None) -> float:
    """The factor from the unit of some lengths to that of the coordinates. None is unknown.

    Lengths with no unit stay as they are. If the coordinates have none, only metres are accepted.
    """
    if unit is None or same_unit(unit, target or METRE):
        return 1.0
    if target is None:
        raise InputError(
            f"{what} is in {symbol(unit)}, and the unit of the coordinates is unknown. State it in "
            "their headings, as in 'x (m)', or with the case's 'crs'."
        )
    return unit / target
