"""Refuses work that cannot fit in memory, before it is begun."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tickmesh.protocol.errors import InputError

_SELF, _GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_ALWAYS_THERE = 2**22
"""Bytes for which it is not worth reading the limits."""


def require_memory(needed: float, what: str, advice: str) -> None:
    """`needed` is in bytes, beyond those in use. `what` says where and what, as in 'a.svm: 9,000 rows'."""
    if needed < _ALWAYS_THERE:
        return
    room, limit = min(_rooms(), default=(math.inf, ""))
    if needed > room:
        raise InputError(
            f"{what} would need about {_size(needed)} of memory, and {limit} leaves {_size(room)}. {advice}"
        )


@contextmanager
def within_memory() -> Iterator[None]:
    """For work that outgrows its estimate: `require_memory` refuses only what is sure not to fit."""
    try:
        yield
    except MemoryError:
        raise InputError(
            "it ran out of memory. Use fewer agents, links or variables, or allow it more."
        ) from None


def _size(count: float) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{max(count, 0) / 2**20:,.0f} MiB"


def _rooms() -> Iterator[tuple[float, str]]:
    """The bytes that are left under each limit, with its name."""
    if sys.platform == "win32":
        return
    import resource

    page, mapped, resident = resource.getpagesize(), 0, 0
    with suppress(OSError):
        mapped, resident = (page * int(pages) for pages in (_SELF / "statm").read_text().split()[:2])
    yield page * os.sysconf("SC_PHYS_PAGES") - resident, "this machine"
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        yield cap - mapped, "the limit on address space"
    for file in _group_limits():
        with suppress(OSError, ValueError):  # absent, or "max"
            yield int(file.read_text()) - resident, "the control group's limit"


def _group_limits() -> Iterator[Path]:
    """Where the limits of this process's control group and of those above it may be, in version 2 or 1."""
    with suppress(OSError):
        for line in (_SELF / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if name := {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers):
                own = Path(group.lstrip("/"))
                yield from (_GROUPS / controllers / folder / name for folder in (own, *own.parents))
