"""What `tickmesh drill` prints."""

from collections.abc import Iterable, Sequence

from tickmesh.cli.output import show, show_table
from tickmesh.coordinator.entries import Event
from tickmesh.protocol.errors import listing
from tickmesh.results.review import Review


def _error(error: float | None) -> str:
    return "" if error is None else f"{error:.1e}"


def account(review: Review) -> str:
    """The timeline, the checks, and pass or fail."""
    description = review.result.scenario.description
    lines = [f"{review.name}: {description}" if description else review.name, "     tick  seconds    error"]
    lines += [
        f"  {row['tick']:7,} {row['seconds']:8.2f} {_error(row['error']):>8}  {row['text']}"
        for row in review.timeline()
    ]
    lines += [f"  {'ok' if check.passed else 'NOT MET':7}  {check.text}" for check in review.checks]
    return "\n".join([*lines, f"{'PASS' if review.passed else 'FAIL'}  {review.name}"])


def mishaps(events: Iterable[Event]) -> str:
    return "\n".join(f"  {event.tick:7,} {event.seconds:8.3f}  {event.text}" for event in events)


def side_by_side(reviews: Sequence[Review]) -> None:
    rows = [
        (
            review.name,
            review.result.scenario.algorithm.name or "",
            review.result.status,
            _error(review.result.error),
            ""
            if review.recovered_in is None or review.result.status not in ("optimal", "interrupted")
            else f"{review.recovered_in:,}",
            listing(review.result.suspects),
            "PASS" if review.passed else "FAIL",
        )
        for review in reviews
    ]
    show_table([("drill", "rule", "status", "error", "recovered in", "suspects", ""), *rows])
    show(f"{sum(review.passed for review in reviews)} of {len(reviews)} drills passed.")
