"""Structured logs: with TICKMESH_LOG=json, each line on stderr is one JSON object."""

import json
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

VARIABLE = "TICKMESH_LOG"
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class JsonLines(logging.Formatter):
    """A record's `fields`, given through `extra`, become keys of their own."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def structured() -> bool:
    return os.environ.get(VARIABLE, "").lower() == "json"


def configure_logs() -> None:
    """Called once by each process of ours; a program that imports tickmesh keeps its own logging."""
    if structured():
        handler = logging.StreamHandler()
        handler.setFormatter(JsonLines())
        logging.basicConfig(handlers=[handler], force=True)
        logging.captureWarnings(True)
        logging.getLogger("tickmesh").setLevel(logging.INFO)
    elif logging.lastResort is not None:  # a `Node` or a `Coordinator` would keep the warnings from it
        logging.getLogger("tickmesh").addHandler(logging.lastResort)


def printable(text: str) -> str:
    """The text with control characters spelt out, so that an agent's name cannot drive a terminal."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)


def say(text: str) -> None:
    """A line for the user, on stderr or in the JSON log."""
    if structured():
        logging.getLogger("tickmesh").info(text)
    else:
        print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def log_to(write: Callable[[str], None]) -> Iterator[None]:
    """Pass each of tickmesh's log lines to `write`, unless the JSON log already takes them."""
    if structured():
        yield
        return

    class Lines(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            write(record.getMessage())

    log, handler = logging.getLogger("tickmesh"), Lines()
    level, others = log.level, log.handlers
    log.setLevel(logging.INFO)
    log.handlers = [handler]
    try:
        yield
    finally:
        log.handlers = others
        log.setLevel(level)
