"""What one interval came to, as the terminal, the page and `GET /status` show it."""

from datetime import datetime
from typing import NamedTuple

from tickmesh.connect.survey import Survey


class Status(NamedTuple):
    time: datetime
    survey: Survey
    advice: float | None
    written: float | None
    """None unless we hold the set-point."""
    reason: str

    @property
    def state(self) -> str:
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
        }

    def __str__(self) -> str:
        parts = [f"{len(self.survey.boxes)} of {len(self.survey.site.zones)} zones"]
        if "setpoint" in self.survey.supply:
            parts.append(f"set-point {self.survey.supply['setpoint'].value:.2f} °C")
        if self.advice is not None:
            parts.append(f"advice {self.advice:.2f} °C ({self.advice * 1.8 + 32:.1f} °F)")
        outcome = f"wrote {self.written:.2f} °C" if self.written is not None else self.reason
        return f"{self.time:%Y-%m-%d %H:%M:%S} {', '.join(parts)}: {outcome}"
