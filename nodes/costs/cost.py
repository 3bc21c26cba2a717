"""A cost as solvers see it: f(x) = smooth(x) + Σ terms(x), for each agent of a block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from tickmesh.nodes.costs.terms import Box, Map, Subgradients, Term
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.sharing import Shapes

Form = Literal["smooth", "composite", "nonsmooth"]
"""What a rule can ask of a cost: a gradient; a gradient and a step for the rest; or only the whole step."""
Prox = Callable[[Floats, Floats], Floats]
"""argmin f(y) + ½·weight·‖y − z‖², given z and a column of weights."""
Corners = tuple[Floats, Floats]


class SparseForm(NamedTuple):
    """½xᵀHx − cᵀx over a few of the variables. A row for each agent, padded with the variable −1."""

    variables: Ints
    hessian: Floats
    linear: Floats


@dataclass(frozen=True, eq=False)
class Smooth:
    """The part of a cost that has a gradient."""

    gradient: Map
    hessian: Map
    stiffness: Callable[[], Floats]
    """A column with each agent's greatest curvature."""
    exact_hessian: bool
    """If not, it comes from differences of the gradient."""
    gradient_error: Map | None = None
    """How far off the gradient may be, if it comes from differences of the value."""
    quadratic: bool = False
    """The Hessian is the same everywhere."""
    diagonal: Floats | None = None
    """That Hessian, if it is diagonal. The cost's `prox` then takes a weight for each variable."""
    sparse: SparseForm | None = None
    """The same function, if each agent uses few of the variables."""


class Market(Protocol):
    """What a cost has beside its slopes if it is the dual of a shared resource, so that x is a price."""

    def report(self, price: Floats, subgradients: Floats, box: Box | None) -> dict[str, Any]:
        """What the agents decide at this price and these subgradients, as fields of a `Readout`."""

    def shortage(self, box: Box | None) -> str | None:
        """A clause that says why no price can balance the amounts, if that shows without solving."""

    def departure(self, gone: Mask, whose: str) -> str:
        """A sentence on what the agents that have left the run took along."""


class Coupling(Protocol):
    """What a cost has beside its step if each agent's x holds other variables, which are known by name."""

    def shapes(self) -> list[Shapes]:
        """What each agent shares."""

    def usual_penalties(self) -> Floats:
        """Like x: a weight in the units of each agent's problem; 0 where that suggests none."""

    def sets(self) -> Term:
        """The constraints alone, whose proximal step is a projection."""


@dataclass(frozen=True, eq=False)
class Cost:
    """It holds no state, so any number of solvers may share it."""

    smooth: Smooth | None
    terms: tuple[Term, ...] = ()
    box: Box | None = None
    """The limits on x. They are one of the terms, unless another term has taken them in."""
    market: Market | None = None

    # What is known of the sum, so that no solver has to find it.
    separable: bool = False
    """Whether the smooth part and the separable terms are known to be a sum over the variables."""
    prox: Prox | None = None
    """The proximal step of those same parts."""
    subgradients: Subgradients | None = None
    """None if some term is not separable."""
    first_subgradient: Map | None = None
    """The one to report before any step has been taken. By default that which is nearest to zero."""
    minimisers: Callable[[], Corners | None] = lambda: None
    """The box in which the sum of all agents' costs is least."""
    polyhedral: bool = False
    """It is a sum of piecewise linear functions of one variable, and `prox` takes a weight for each."""
    coupling: Coupling | None = None

    @property
    def nonseparable(self) -> bool:
        """Whether some term ties variables together, as a projection or a conic program does."""
        return not all(term.separable for term in self.terms)

    @property
    def implicit(self) -> bool:
        """Whether x alone does not say which subgradient an agent has, so that its last step must.

        At a kink there are many, and only one balances those of the neighbours. For a generator with a linear
        cost, that is the difference between making nothing and making all that it can.
        """
        return self.nonseparable or self.market is not None

    @property
    def takes_matrix(self) -> bool:
        """Whether it is a single term whose step takes any metric."""
        return self.smooth is None and [term.takes_matrix for term in self.terms] == [True]

    @property
    def restricted(self) -> bool:
        """Whether the agents have constraints, which may conflict."""
        return self.implicit or self.box is not None

    @property
    def form(self) -> Form:
        if self.smooth is None or self.nonseparable:
            return "nonsmooth"
        return "composite" if self.terms else "smooth"

    @property
    def l1_weight(self) -> Floats | float | None:
        """The w for which the terms add up to Σ w·|x| within the box; None if there is none."""
        total: Floats | float = 0.0
        for term in self.terms:
            if (weight := term.l1_weight) is None:
                return None
            total = total + weight
        return total

    def shrink(self, z: Floats, step: Floats | float) -> Floats:
        """The proximal step of the separable terms. Taking them in turn is exact, since a box comes last."""
        for term in self.terms:
            if term.separable:
                z = term.prox(z, step)
        return z

    def within(self, box: Box) -> "Cost":
        """Kept to limits. Where the cost is separable, they only clip its step and its minimisers."""
        prox, subgradients = self.prox, self.subgradients
        if subgradients is None:  # a conic program has them among its own constraints
            return replace(self, box=box)

        def minimisers() -> Corners | None:
            if not self.separable or (corners := self.minimisers()) is None:
                return None
            lower, upper = box.lower.max(axis=0), box.upper.min(axis=0)
            return np.clip(corners[0], lower, upper), np.clip(corners[1], lower, upper)

        return Cost(
            self.smooth,
            (*self.terms, box),
            box,
            self.market,
            self.separable,
            prox=(lambda z, weight: box.clip(prox(z, weight))) if prox and self.separable else None,
            subgradients=partial(box.subgradients_around, subgradients),
            minimisers=minimisers,
            polyhedral=self.polyhedral,
        )

    def plus(self, term: Term) -> "Cost":
        """With a term that is not separable."""
        return Cost(self.smooth, (*self.terms, term), self.box, self.market, self.separable, self.prox)
