"""The units that building systems write in headers and after numbers."""

import re
from typing import Literal, NamedTuple


class Unit(NamedTuple):
    name: str
    quantity: Literal["temperature", "flow", "other"]
    size: float = 1.0
    """For a flow of air, in m³/s."""


CELSIUS, KELVIN = Unit("C", "temperature"), Unit("K", "temperature")
_TEMPERATURE = r"(?:[°º˚*] ?|deg(?:rees?)?[ ._-]?)?(?:([FCK])|(F)ahrenheit|(C)elsius|(K)elvins?)"
_CUBIC_FOOT, _KILOGRAM = 0.3048**3, 1 / 1.2
_FLOWS = {
    r"[as]?cfm|ft3/min|cubic ?feet/minute": Unit("cfm", "flow", _CUBIC_FOOT / 60),
    r"kcfm": Unit("kcfm", "flow", 1000 * _CUBIC_FOOT / 60),
    r"l/s(ec)?|lps|lit(er|re)s/second": Unit("L/s", "flow", 1e-3),
    r"l/min|lpm|lit(er|re)s/minute": Unit("L/min", "flow", 1e-3 / 60),
    r"m3/s(ec)?|cubic ?met(er|re)s/second": Unit("m³/s", "flow"),
    r"m3/min|cmm": Unit("m³/min", "flow", 1 / 60),
    r"m3/?hr?|cmh|cubic ?met(er|re)s/hour": Unit("m³/h", "flow", 1 / 3600),
    r"kg/s": Unit("kg/s", "flow", _KILOGRAM),
    r"kg/hr?": Unit("kg/h", "flow", _KILOGRAM / 3600),
}
_OTHERS = re.compile(
    r"% ?(rh|open|obs)?|percent|pct|(?-i:Pa)|[kh]pa|mbar|psi[ag]?|(in|\")[ ./]*(w\.?[cg]\.?|h2o)|kwh?|watts?"
    r"|k?btu(/hr?)?|ppm|hz|rpm|gpm|fpm|ft/min|m/s|amps?|volts?|lux",
    re.IGNORECASE,
)
"""No single letters: (W) may be the west zone."""


def degrees(text: str) -> str | None:
    """'F', 'C' or 'K', if the text is a way to write one of them."""
    match = re.fullmatch(_TEMPERATURE, text.strip().replace("℉", "F").replace("℃", "C"), re.IGNORECASE)
    return "".join(match.groups("")).upper() if match else None


def unit_of(text: str) -> Unit | None:
    text = text.strip("()[] ")
    if name := degrees(text):
        return Unit(name, "temperature")
    plain = re.sub(r"[ _-]?per[ _-]?", "/", text.casefold().replace("³", "3").replace("^", ""))
    for pattern, unit in _FLOWS.items():
        if re.fullmatch(pattern, re.sub("[_-]", " ", plain)):
            return unit
    return Unit(text.casefold(), "other") if _OTHERS.fullmatch(text) else None


def unit_in_name(name: str) -> Unit | None:
    """As in 'DAT (°F)', 'DAT [C](Hourly)', 'DAT degF' and 'VAV3_CFM'. A bare F may be a zone's letter.

    Loggers put more after the unit, as in 'Flow, cfm (S/N: 7)' and 'Temp (°F) #2'.
    """
    ending = re.findall(r"[\s_]((?:[°º]|deg)[^()\[\]]{1,20}|[^\s_()\[\]]{2,}|%)$", name)
    bracketed = re.findall(r"[(\[]([^()\[\]]*)[)\]](?=\s*(?:[(\[]|$))", name)
    sure = [end for end in ending if end == "%" or not _OTHERS.fullmatch(end)]
    after_comma = re.findall(r", ?([^\s,()\[\]]{2,}|%)\s*(?:[(\[]|$)", name)
    anywhere = re.findall(r"(?<!\d)(?:(?:[°º˚]|\(\*|\bdeg) ?[FCK]\b|[℉℃])", name)
    return next(filter(None, map(unit_of, sure + bracketed[::-1] + after_comma + anywhere)), None)
