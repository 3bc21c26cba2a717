"""What one controller saved against another, over the same time and under the same conditions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

Totals = Mapping[str, Any]
"""One of a study's or a comparison's `runs`: its `controller`, `cost`, `kwh` and `discomfort`."""


class Saving(NamedTuple):
    """Each amount is the baseline's less ours, so a negative one is a loss."""

    baseline: str
    money: float
    """In the currency of the prices."""
    share: float | None
    """Of the baseline's cost. None if that is nothing."""
    kwh: float
    discomfort: float
    """K·h."""


def saving(ours: Totals, baseline: Totals) -> Saving:
    money = baseline["cost"] - ours["cost"]
    return Saving(
        baseline["controller"],
        money,
        money / baseline["cost"] if baseline["cost"] else None,
        baseline["kwh"]["total"] - ours["kwh"]["total"],
        baseline["discomfort"] - ours["discomfort"],
    )
