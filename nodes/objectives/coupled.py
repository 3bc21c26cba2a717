"""cvxpy problems over variables of their own, some of which other agents have too."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from tickmesh.nodes.costs.cost import Cost
from tickmesh.nodes.objectives.base import Composed
from tickmesh.nodes.objectives.calls import Calls
from tickmesh.nodes.objectives.convex import require_cvxpy
from tickmesh.nodes.objectives.function import Coded
from tickmesh.nodes.registry import describe
from tickmesh.nodes.solvers.conic_term import Conic
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import UNBOUNDED, Floats
from tickmesh.protocol.errors import InputError, listing
from tickmesh.protocol.sharing import Shapes

if TYPE_CHECKING:
    from tickmesh.nodes.solvers.programs import Compiled


class OwnProblem(NamedTuple):
    """One agent's. Its program sees the shared variables end to end, in the order of their names."""

    shapes: Shapes
    compiled: "Compiled"


class Coupled(Coded, Composed):
    """`problem(shared, **data)` returns an agent's cvxpy problem. `shared(name, shape=())` gives a variable,
    and all agents that use one name are to agree on it. An agent keeps and sends no others."""

    kind = "coupled"

    # An agent's x has only its own shared variables. `origin` is as wide as the widest agent needs.

    @classmethod
    def of(cls, calls: Calls, problems: list[OwnProblem]) -> Self:
        width = max(own.compiled.seen.shape[0] for own in problems) or 1
        return cls(calls=calls, origin=np.zeros((len(problems), width)))._having(problems)

    def _having(self, problems: list[OwnProblem]) -> Self:
        """Spares compiling them again."""
        self.__dict__["problems"] = problems
        return self

    @cached_property
    def problems(self) -> list[OwnProblem]:
        return [own_problem(partial(self.calls.call, row, 0)) for row in range(len(self.origin))]

    def _as_cost(self) -> Cost:
        return Cost(None, (self._term(costs=True),), first_subgradient=np.zeros_like, coupling=self)

    def _term(self, costs: bool) -> Conic:
        def programs() -> list["Compiled"]:
            return [own.compiled.widened(self.origin.shape[1], costs) for own in self.problems]

        return Conic(programs, self.origin - UNBOUNDED, self.origin + UNBOUNDED)

    def updated(self, row: int, changes: Mapping[str, object]) -> Self:
        """The keys are those of the agent's data. It must go on sharing the same variables."""
        calls, problems = self.calls.updated(row, changes), self.problems.copy()
        try:
            problems[row] = tried(own_problem(partial(calls.call, row, 0)))
        except Exception as error:
            raise InputError(f"the cost cannot take this: {describe(error)}") from None
        if other := problems[row].shapes.items() ^ self.problems[row].shapes.items():
            names = listing(sorted({repr(name) for name, _ in other}))
            raise InputError(
                f"new data must leave the shared variables and their shapes alone, and this changes {names}. "
                "Ask `shared` from the start for all that the agent may need."
            )
        return self.replaced(calls=calls)._having(problems)

    # As a `Coupling`

    def shapes(self) -> list[Shapes]:
        return [own.shapes for own in self.problems]

    def usual_penalties(self) -> Floats:
        from tickmesh.nodes.solvers.programs import Stepper

        term = self._term(costs=True)
        return np.array([one.natural_weight for one in map(Stepper, term.programs(), *term.limits())])

    def sets(self) -> Conic:
        return self._term(costs=False)


def own_problem(build: Callable[[Any], Any]) -> OwnProblem:
    """`build` is given the function `shared`."""
    require_cvxpy()
    import cvxpy

    from tickmesh.nodes.solvers.programs import COMPILING, compiled_around

    variables: dict[str, Any] = {}

    def shared(name: str, shape: int | tuple[int, ...] = ()) -> Any:
        sides = _checked_shape(name, shape)
        if (variable := variables.setdefault(str(name), cvxpy.Variable(sides))).shape != sides:
            raise InputError(f"shared: {name!r} is asked for with the shapes {variable.shape} and {sides}.")
        return variable

    with COMPILING:
        problem = build(shared)
        names = sorted(variables)
        shapes = {name: variables[name].shape for name in names}
        if not names:  # such an agent only relays
            alone = compiled_around(problem, [cvxpy.Variable()])
            return OwnProblem(shapes, alone._replace(seen=alone.seen[:0]))
        return OwnProblem(shapes, compiled_around(problem, [variables[name] for name in names]))


def tried(own: OwnProblem) -> OwnProblem:
    """Raises an InputError unless its proximal step exists."""
    endless = np.full((1, width := own.compiled.seen.shape[0] or 1), UNBOUNDED)
    solver = Conic(lambda: [own.compiled.widened(width, costs=True)], -endless, endless).solver()
    solver.step(0 * endless, solver.first_weight())
    return own


def _checked_shape(name: object, shape: Any) -> tuple[int, ...]:
    if not isinstance(name, str) or not 0 < len(name) <= limits.ID_LENGTH:
        raise InputError(f"shared: a name is text of 1 to {limits.ID_LENGTH} characters, not {name!r:.60}.")
    sides = tuple(shape) if isinstance(shape, tuple | list | np.ndarray) else (shape,)
    if not all(isinstance(side, int | np.integer) and side > 0 for side in sides):
        raise InputError(f"shared: the shape of {name!r} needs whole numbers above 0, not {shape!r:.60}.")
    if prod(map(int, sides)) > limits.DIMENSION:
        raise InputError(f"shared: {name!r} has more than {limits.DIMENSION:,} numbers.")
    return tuple(map(int, sides))
