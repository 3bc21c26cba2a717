"""The errors that users see, and the wording that they share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class TickmeshError(Exception):
    """Something went wrong that one sentence explains."""


class InputError(TickmeshError, ValueError):
    """A scenario, file or argument cannot be used as it is. It is a `ValueError` and a `TickmeshError`."""


class ProtocolError(TickmeshError):
    """A message breaks the protocol."""


def unknown(what: str, word: str, known: Iterable[str]) -> str:
    """Say that `word` is not known, with the nearest known word or else the choices."""
    choices = {choice.casefold(): choice for choice in known}
    if not choices:
        return f"unknown {what} {word!r}. Leave it out."
    if near := get_close_matches(word.casefold(), choices, n=1):
        return f"unknown {what} {word!r}. Did you mean {choices[near[0]]!r}?"
    return f"unknown {what} {word!r}. Choose from {listing(list(choices.values()), most=30, last='or')}."


def listing(words: Sequence[str], most: int = 8, last: str = "and") -> str:
    """Join words as a sentence does, cut short after `most`."""
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    if len(words) > 1:
        return f"{', '.join(words[:-1])} {last} {words[-1]}"
    return words[0] if words else "none"


def counted(count: int, noun: str) -> str:
    """'1 link' or '14 links'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def agents_named(ids: Sequence[str]) -> str:
    """'agent 3' or 'agents 7, 8 and 9'."""
    return f"agent{'' if len(ids) == 1 else 's'} {listing(ids)}"


def in_period(period: int, periods: int) -> str:
    """' in period 3 of 24', or nothing if there is only one. `period` counts from 0."""
    return f" in period {period + 1} of {periods}" if periods > 1 else ""


def amounts(each_period: Sequence[float]) -> str:
    """'5 in each period' or '5, 7 and 9'."""
    if len(each_period) > 1 and len(set(each_period)) == 1:
        return f"{each_period[0]:,.8g} in each period"
    return listing([f"{one:,.8g}" for one in each_period], most=6)
