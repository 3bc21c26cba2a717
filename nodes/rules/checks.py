"""What a user's rule may get wrong in its first tick, said in its own terms."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from tickmesh.nodes.rules.base import PerLink, Rule, Some
from tickmesh.protocol import limits
from tickmesh.protocol.errors import InputError


class Sized(Protocol):
    """A block's numbers of rows and of links."""

    height: int
    count: int


def check_state(rule: Rule, method: str, state: object, shape: tuple[int, ...]) -> None:
    if not isinstance(state, tuple) or np.shape(getattr(state, "x", 0.0)) != shape:
        raise InputError(
            f"rule {rule.name}: {method} must return a NamedTuple, such as Estimate(x), whose x "
            f"has the shape {shape}."
        )


def check_fields(rule: Rule, fields: object, exchange: int, block: Sized, ledger: bool) -> None:
    if exchange == limits.EXCHANGES:
        raise InputError(f"rule {rule.name} has more than {limits.EXCHANGES} exchanges in a tick.")
    if not isinstance(fields, Mapping):
        raise InputError(f'rule {rule.name} must yield its fields by name, as in {{"x": state.x}}.')
    for name, field in fields.items():
        inner = field.values if isinstance(field, Some) else field
        array, rows = (inner.values, block.count) if isinstance(inner, PerLink) else (inner, block.height)
        sends = f"rule {rule.name} sends {name!r} with the shape {np.shape(array)}"
        if np.ndim(array) != 2 or len(array) != rows:
            raise InputError(f"{sends}, not ({rows}, width).")
        if not isinstance(field, Some):
            continue
        marks = np.shape(field.sent)
        if len(marks) > 2 or any(
            own not in (1, size) for own, size in zip(marks[::-1], array.shape[::-1], strict=False)
        ):
            raise InputError(f"{sends}, and marks what is sent with {marks}.")
        if ledger:
            raise InputError(f"rule {rule.name} sends only Some of {name!r}, so it cannot be `linear`.")
