"""The messages by which the nodes of a live run find out, among themselves, how good their estimates are."""

from typing import Literal

from tickmesh.protocol.arrays import FloatArray, RawArray
from tickmesh.protocol.messages import Amount, Model, Name, Natural, Text

Subject = Literal["survey", "census", "diagonal", "sections", "newton"]


class Query(Model):
    """The root's question in one round of an audit."""

    subject: Subject
    """A `survey` grows the tree, the `census` takes the costs and estimates as they then are, and the others
    are the searches of the rule `totals`."""
    numbers: RawArray
    """What a node must know to answer. In a survey, the sender's estimate on each link to the receiver."""


class Totals(Model):
    """The answer of a node and all those below it."""

    sums: RawArray
    """Numbers that are added up."""
    greatest: RawArray
    """Numbers of which the greatest is kept."""
    doubt: Text = ""
    """The first reason why the estimates should not be trusted."""


class Location(Model):
    """Where a minimiser of the summed cost is."""

    centre: FloatArray
    """The search's last point."""
    radius: FloatArray
    """How far from it the minimiser may be, for each variable."""
    rounding: FloatArray
    """What rounding may add to that."""


class Finding(Model):
    """The outcome of an audit, the same for all nodes in it."""

    agents: Natural
    """How many it has reached."""
    distance: Amount | None = None
    """What a tolerance is compared with: `bound` less rounding. Without a bound, it is the most of how far
    neighbours are apart, how far the estimates move in ten ticks, and how far a search has gone downhill."""
    bound: Amount | None = None
    """How far from a minimiser any agent may be."""
    location: Location | None = None
    """Given with `bound`."""
    doubt: Text = ""
    """Why the estimates should not be trusted, however small the distance."""
    restarts: Natural = 0
    """How often the rule has been restarted in this epoch. A node that has counted fewer restarts now."""


class Wave(Model):
    """One hop of an audit, between neighbouring nodes. Without any of the last three keys, it declines a
    survey."""

    type: Literal["wave"]
    epoch: Natural
    """Those of any other are dropped."""
    number: Natural
    """The audit's. A higher one ends any lower, and of two equal ones the greater `root` wins."""
    root: Name
    """The node that began it."""
    query: Query | None = None
    """On the way out."""
    totals: Totals | None = None
    """On the way back."""
    finding: Finding | None = None
    """On the way out, at the end."""
