"""What each fuel costs, and when."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from tickmesh.protocol.tables import Count, NonNegative, Number, Positive, Table

Fuel = Literal["electricity", "gas", "district"]
FUELS: tuple[Fuel, ...] = ("electricity", "gas", "district")
Hour = Annotated[Number, Field(ge=0, le=24)]
Price = Annotated[NonNegative, Field(le=1e6)]


class Period(Table):
    """A time-of-use price of electricity. Hours such as [22, 6] run through midnight."""

    electricity: Price
    hours: tuple[Hour, Hour] = (0.0, 24.0)
    months: Annotated[list[Annotated[Count, Field(le=12)]], Field(min_length=1)] | None = None
    days: Literal["all", "weekdays", "weekends"] = "all"

    def covers(self, when: datetime) -> bool:
        (start, stop), hour = self.hours, when.hour + when.minute / 60
        return (
            (start <= hour < stop if start <= stop else not stop <= hour < start)
            and (self.months is None or when.month in self.months)
            and self.days in ("all", "weekdays" if when.weekday() < 5 else "weekends")
        )


class Prices(Table):
    """For each kWh bought, in any one currency."""

    electricity: Annotated[Positive, Field(le=1e6)] = 0.12
    gas: Price = 0.04
    district: Price = 0.06
    periods: list[Period] = Field(default_factory=list)
    currency: Annotated[str, Field(max_length=12)] = ""
    """Its name, such as "EUR", which pages show beside money."""

    def at(self, when: datetime) -> dict[Fuel, float]:
        """The first period that covers this time sets the price of electricity."""
        electricity = next((one.electricity for one in self.periods if one.covers(when)), self.electricity)
        return {"electricity": electricity, "gas": self.gas, "district": self.district}
