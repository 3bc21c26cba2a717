"""What one interval came to, as the terminal, the page and `GET /status` show it."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from tickmesh.connect.survey import Survey
from tickmesh.protocol.errors import listing


class Status(NamedTuple):
    time: datetime
    survey: Survey
    advice: float | None
    written: float | None
    """None unless we hold the set-point."""
    reason: str
    overridden: bool = False
    """Whether we would write, but another writer holds the set-point."""
    driving: Sequence[str] = ()
    """The zones that pull the set-point most, the hardest first."""
    bounded: Sequence[str] = ()
    """Those of them that would take it further than they may."""
    frozen: Mapping[str, Sequence[str]] = {}
    """By zone, the readings that stand still while those of other zones change."""
    delays: Mapping[str, str] = {}
    """By network, why its points cannot all be read within an interval."""
    wants: Mapping[str, float] = {}
    """The set-point that each zone would choose by itself."""

    @property
    def warnings(self) -> dict[tuple[str, str], str]:
        """By kind and subject."""
        found = {("slow", link): f"{link} {why}" for link, why in self.delays.items()}
        for name, roles in self.frozen.items():
            found["frozen", name] = f"{name} may have a frozen sensor: no change in {listing(list(roles))}"
        for name in self.bounded:
            found["bounded", name] = f"{name} would take the set-point further than one zone may"
        return found

    @property
    def state(self) -> str:
        if self.overridden:
            return "overridden"
        return "writing" if self.written is not None else "waiting" if self.advice is None else "advising"

    def to_dict(self) -> dict[str, object]:
        survey = self.survey
        return {
            "time": self.time.astimezone().isoformat(timespec="seconds"),
            "state": self.state,
            "reason": self.reason,
            "advice": self.advice,
            "written": self.written,
            "air_handler": {role: one.value for role, one in survey.supply.items() if role != "command"},
            "zones": {name: box._asdict() for name, box in survey.boxes.items()},
            "sitting_out": survey.out,
            "driving": list(self.driving),
            "bounded": list(self.bounded),
            "frozen": dict(self.frozen),
            "warnings": list(self.warnings.values()),
        }

    def __str__(self) -> str:
        parts = [f"{len(self.survey.boxes)} of {len(self.survey.site.zones)} zones"]
        if "setpoint" in self.survey.supply:
            parts.append(f"set-point {self.survey.supply['setpoint'].value:.2f} °C")
        if self.advice is not None:
            parts.append(f"advice {self.advice:.2f} °C ({self.advice * 1.8 + 32:.1f} °F)")
        outcome = f"wrote {self.written:.2f} °C" if self.written is not None else self.reason
        outcome = f"overridden: {outcome}" if self.overridden else outcome
        outcome += f"; driven by {listing(list(self.driving), most=3)}" if self.driving else ""
        return f"{self.time:%Y-%m-%d %H:%M:%S} {', '.join(parts)}: {outcome}"
