"""When the word of some nodes amounts to an answer. A `Client`, a `Node` and the drills all judge by this."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from tickmesh.nodes.agreement import OVERFLOWED, PASSING_DOUBTS, REST_TICKS
from tickmesh.protocol.arrays import ROUNDING, Floats
from tickmesh.protocol.errors import InputError, TickmeshError

View = Mapping[str, Any]
"""What a node says in `GET /estimate`."""
TOLERANCE = 1e-6


class NotReady(TickmeshError):
    """The network has no answer that can be trusted just now. The text says why."""


class _Agreed(NamedTuple):
    value: Floats
    """The agents' estimate. Where they keep different variables, it has all those that any of them keeps."""
    agents: list[str]
    """Those that agree on it."""
    age: float
    """Seconds since the slowest of their nodes ticked."""


class Agreed(_Agreed):
    """An estimate of a live network. It unpacks as `value, agents, age`."""

    error_bound: float | None = None
    """How far `value` may be from the optimum. None where there is no evidence."""
    doubt: str | None = None
    """Why it cannot be trusted. Only `stream` gives such an estimate."""
    variables: Sequence[int] = ()
    """The number of the variable at each place in `value`. In the reduced form, new links may change them."""
    estimates: Mapping[str, Floats] = {}
    """Each agent's own."""
    decisions: Mapping[str, Any] = {}
    """By agent, as in the result."""
    local: Mapping[str, Mapping[str, Any]] = {}
    """By agent and name, as in the result."""
    shared: Mapping[str, Any] = {}
    """By name, as in the result."""

    def __repr__(self) -> str:
        shown = self._asdict() | {"error_bound": self.error_bound, "doubt": self.doubt}
        return f"Agreed({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


class Judge(NamedTuple):
    """`quorum` nodes must have ticked within `max_age` seconds, and their value be within `tolerance`."""

    tolerance: float = TOLERANCE
    quorum: int = 1
    max_age: float = inf

    def trusted(
        self, views: Mapping[str, View | NotReady], since: Mapping[str, View] | None = None
    ) -> Agreed:
        """Raises NotReady unless it can be trusted. `views` has what each node has said, or why it has not.

        The evidence must hold for the nodes' present costs, or, given what each node said at some earlier
        time, for all that was put before that.
        """
        good, excuses = [], []
        for name, view in views.items():
            if isinstance(view, NotReady):
                excuses.append(str(view))
            elif not view["taking_part"]:
                excuses.append(f"{name}: {view['doubt']}.")
            elif view["age"] > self.max_age:
                excuses.append(f"{name}: the last tick was {view['age']:.1f} s ago.")
            elif not all(np.isfinite(np.array(x, dtype=float)).all() for x in view["estimates"].values()):
                excuses.append(f"{name}: {OVERFLOWED}.")  # an older node does not say so itself
            elif doubt := _doubt(view, None if since is None else since[name]):
                raise NotReady(f"{name}: {doubt}.")  # a doubtful estimate spoils those of its neighbours too
            else:
                good.append(view)
        if len(good) < self.quorum:
            count = f"{len(good)} of the {self.quorum} nodes needed are ready. " * (len(views) > 1)
            raise NotReady(count + " ".join(excuses[:5]))
        agreed, rows = estimate_of(good)
        offsets = [np.nan_to_num(np.abs(x - agreed.value)) for x in rows]
        beyond = [np.maximum(one - ROUNDING * np.abs(agreed.value), 0) for one in offsets]
        audits = [view.get("audit") or {} for view in good]
        if all(audit.get("bound") is not None for audit in audits):
            # A node's figure holds for each of its agents, and the value is only so far from the nearest.
            agreed.error_bound = max(
                a["bound"] + _shortest(rest) for a, rest in zip(audits, offsets, strict=True)
            )
            if (
                max(a["distance"] + _shortest(rest) for a, rest in zip(audits, beyond, strict=True))
                > self.tolerance
            ):
                raise NotReady(f"the agents may still be {agreed.error_bound:.1e} from the optimum.")
            return agreed
        x = np.vstack(rows)
        if (apart := (np.nanmax(x, axis=0) - np.nanmin(x, axis=0)).max()) > self.tolerance:
            raise NotReady(f"the agents are still {apart:.1e} apart.")
        motion = np.array([view["motion"] for view in good], dtype=float).max()
        if not REST_TICKS * motion <= self.tolerance:
            raise NotReady(f"the estimates still move by {motion:.1e} in a tick.")
        if (unrest := max(audit.get("distance", 0.0) for audit in audits)) > self.tolerance:
            raise NotReady(f"there is no error bound, and some agents may yet move by {unrest:.1e}.")
        return agreed

    def as_it_is(self, views: Mapping[str, View | NotReady]) -> Agreed | None:
        """The estimate of all nodes that have one, with any doubt. None if no node has."""
        if not (
            given := [one for one in views.values() if not isinstance(one, NotReady) and one["estimates"]]
        ):
            return None
        try:
            return self.trusted(views)
        except NotReady as why:
            estimate = estimate_of(given)[0]
            estimate.doubt = str(why)
            if all(view.get("error_bound") is not None for view in given):
                estimate.error_bound = max(view["error_bound"] for view in given)
            return estimate


def _doubt(view: View, earlier: View | None) -> str | None:
    doubt: str | None = view["doubt"]
    if doubt and (earlier is None or doubt not in PASSING_DOUBTS):
        return doubt
    if (audit := view.get("audit")) is None:  # then only its motion shows a new cost, after a few ticks
        if earlier is not None and view["tick"] < (earlier["tick"] or 0) + REST_TICKS:
            return "too few ticks have passed"
        return doubt
    if (
        audit["outdated"]
        if earlier is None
        else audit["covers"] <= (earlier.get("audit") or {}).get("begun", 0)
    ):
        return "the newest readings have yet to be audited"
    if audit["doubt"]:
        return str(audit["doubt"])
    return "the estimates have yet to be watched for a few ticks" if audit["distance"] is None else None


def _shortest(rows: Floats) -> float:
    return float(np.linalg.norm(rows, axis=1).min())


def estimate_of(views: Sequence[View]) -> tuple[Agreed, list[Floats]]:
    """The agents' mean; and each node's estimates, with NaN for the variables that an agent does not keep."""
    own = {agent: np.array(x, dtype=float) for view in views for agent, x in view["estimates"].items()}
    kept = {agent: numbers for view in views for agent, numbers in view.get("variables", {}).items()}
    if len(kept) == len(own):
        variables = np.unique(np.concatenate(list(kept.values())))
        whole = {agent: np.full(len(variables), np.nan) for agent in own}
        for agent, x in whole.items():
            x[np.searchsorted(variables, kept[agent])] = own[agent]
    elif len(set(map(len, own.values()))) > 1:
        raise InputError("the agents keep different variables, so they have no one value.")
    else:
        whole = own
    rows = [np.array([whole[agent] for agent in view["estimates"]]) for view in views]
    x = np.vstack(rows)
    least = np.fmin.reduce(x)  # so that equal estimates keep their bits
    mean = least + np.nansum(x - least, axis=0) / np.maximum((~np.isnan(x)).sum(axis=0), 1)
    agreed = Agreed(mean, list(own), max(view["age"] or 0.0 for view in views))
    agreed.estimates = own
    agreed.variables = variables.tolist() if len(kept) == len(own) else range(len(mean))
    for key in ("decisions", "local", "shared"):
        setattr(
            agreed, key, {name: _arrays(one) for view in views for name, one in view.get(key, {}).items()}
        )
    return agreed, rows


def _arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _arrays(one) for name, one in value.items()}
    return np.array(value, dtype=float) if isinstance(value, list) else value
