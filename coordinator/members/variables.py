"""Keeps out a node whose own cost has other variables than the run can take."""

from collections.abc import Iterable, Sequence

from tickmesh.coordinator.catalogue import Catalogue, check_shapes
from tickmesh.coordinator.plan import Plan
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.messages import Hello
from tickmesh.protocol.sharing import Shapes


def is_coupled(hello: Hello) -> bool:
    """Whether the node brings a coupled problem."""
    return hello.private is not None and hello.private.shared is not None


def declarations(plan: Plan, nodes: Iterable[Hello]) -> dict[str, Shapes]:
    """By agent, what it shares. A node's own problem replaces the scenario's, and an earlier node's."""
    declared = dict(zip(plan.topology.ids, plan.shared or (), strict=False))
    for hello in nodes:
        if hello.private is not None and hello.private.shared is not None:
            declared.update(zip(hello.agents, hello.private.shared, strict=True))
    return declared


def check_variables(hello: Hello, plan: Plan, catalogue: Catalogue, members: Sequence[Hello]) -> None:
    """Raise an InputError with the reason."""
    if (own := hello.private) is None:
        return
    coupled = plan.shared is not None
    if plan.as_coupled is not None:  # the first node decides
        coupled = bool(catalogue.slots) or is_coupled(members[0] if members else hello)
    if coupled != is_coupled(hello):
        raise InputError(
            "this run is a coupled problem, so the node's objective must be of the kind coupled."
            if coupled
            else "the node brings a coupled problem, and this run's agents all have one x."
        )
    if own.shared is None:
        if own.dimension != plan.dimension:
            raise InputError(f"the node's cost has dimension {own.dimension}, and the run {plan.dimension}.")
        return
    if len(own.shared) != len(hello.agents):
        raise InputError("the node must say what each of its agents shares.")
    if plan.as_coupled is not None:
        plan.as_coupled()  # the scenario may have keys that rule it out
    declared = declarations(plan, [*members, hello])
    check_shapes(declared)
    catalogue.extended(declared.values())
