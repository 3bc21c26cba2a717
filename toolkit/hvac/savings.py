"""What one controller saved against another, over the same time and under the same conditions."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

_SHARE = 0.1
_SLACK = {"discomfort": 0.02, "humid": 0.01}
"""A usual controller may be worse than the agents by that share, and by so much for each occupied zone-hour:
0.02 K on average, and one humid hour in a hundred."""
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


class Baseline(NamedTuple):
    controller: str
    comparable: bool
    """False if no usual controller is about as comfortable and as dry. This one then comes nearest."""
    change: float | None
    """The agents' cost over this one's, less 1."""


def fair_baseline(agents: Totals, usual: Sequence[Totals]) -> Baseline:
    """The cheapest usual controller that is about as comfortable and dry. The totals need `occupied` too."""

    def shortfall(run: Totals) -> float:
        """At most 1 for a run that is about as good."""
        allowed = {
            key: (1 + _SHARE) * agents[key] + _SLACK[key] * agents["occupied"]
            for key in _SLACK
            if key in agents
        }
        return max([1.0, *(float(run[key] / most) for key, most in allowed.items() if most)])

    best = min(usual, key=lambda run: (shortfall(run), run["cost"]))
    change = agents["cost"] / best["cost"] - 1 if best["cost"] else None
    return Baseline(best["controller"], shortfall(best) == 1, change)


def money(amount: float, currency: str) -> str:
    return f"{amount:z,.2f} {currency}".rstrip()


class Contest(NamedTuple):
    """The controllers that have run under the same conditions."""

    agents: list[Totals]
    """Under each of their rules."""
    usual: list[Totals]
    runs: list[Totals]
    """All, a central optimum too."""

    def headlines(self, currency: str) -> list["Headline"]:
        return [_headline(ours, self.usual, currency) for ours in self.agents if self.usual]


class Headline(NamedTuple):
    """What the agents saved against their fair baseline."""

    brief: str
    sentence: str
    figures: list[tuple[str, str]]
    """Each with its label first."""


def _headline(agents: Totals, usual: Sequence[Totals], currency: str) -> Headline:
    name, comparable, _ = fair_baseline(agents, usual)
    saved = saving(agents, next(run for run in usual if run["controller"] == name))
    amount = money(abs(saved.money), currency)
    amount += "" if saved.share is None else f" ({abs(saved.share):.1%})"
    verb, who = "saved" if saved.money >= 0 else "lost", agents["controller"]
    good = "about as comfortable" + " and as dry" * ("humid" in agents)
    which = f"the cheapest usual controller that is {good}"
    which = which if comparable else f"which comes nearest; no usual controller is {good}"
    brief = f"{who}: {verb} {amount} against {name}"
    figures = [(f"{who}: cost", money(agents["cost"], currency)), (f"{verb} against {name}", amount)]
    return Headline(brief, f"{brief}, {which}.", figures)
