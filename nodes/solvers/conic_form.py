"""The standard form of a conic program, and of its solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tickmesh.protocol.arrays import Floats


class Cone(NamedTuple):
    """A cone in which some consecutive rows of b − Au must lie."""

    kind: str
    """Clarabel's name for it."""
    size: int
    arguments: tuple[Any, ...]

    @classmethod
    def of(cls, kind: str, size: int) -> "Cone":
        return cls(kind, size, (size,))


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½uᵀPu + qᵀu + offset, with b − Au in the cones."""

    p: Any
    q: Floats
    a: Any
    b: Floats
    cones: Sequence[Cone]
    offset: float = 0.0

    def value(self, u: Floats) -> float:
        return float(u @ (self.p @ u) / 2 + self.q @ u + self.offset)

    def with_rows(self, a: Any, b: Floats, kind: str) -> "Program":
        if not len(b):
            return self
        rows, cones = sparse.vstack([self.a, a], format="csr"), [*self.cones, Cone.of(kind, len(b))]
        return Program(self.p, self.q, rows, np.concatenate([self.b, b]), cones, self.offset)

    def with_columns(self, q: Floats) -> "Program":
        p = sparse.block_diag([self.p, sparse.csr_array((len(q), len(q)))], format="csr")
        a = sparse.hstack([self.a, sparse.csr_array((len(self.b), len(q)))], format="csr")
        return Program(p, np.concatenate([self.q, q]), a, self.b, self.cones, self.offset)


class PrimalDual(NamedTuple):
    """A solution of a `Program`. It is `exact` if Newton's method has finished it."""

    u: Floats
    y: Floats
    """A multiplier for each row."""
    exact: bool
