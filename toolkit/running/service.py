"""The coordinator's service for a session, wherever its nodes run."""

import os

from tickmesh.coordinator.clock.driver import Supervisor
from tickmesh.coordinator.service.server import CoordinatorService, CoordinatorSettings
from tickmesh.deploy.loop import allow_many_files
from tickmesh.protocol.credentials import SECRET_VARIABLE
from tickmesh.protocol.origins import PUBLIC_URL_VARIABLE, checked_public_url
from tickmesh.running.session import Session


def local_secret() -> str | None:
    return os.environ.get(SECRET_VARIABLE) or None


def public_url(given: str | None) -> str | None:
    """The variable serves every way of starting a run, also those that have no flag for it."""
    return checked_public_url(given or os.environ.get(PUBLIC_URL_VARIABLE))


def on_loopback(port: int, public: str | None = None) -> CoordinatorSettings:
    return CoordinatorSettings(port=port, secret=local_secret(), public_url=public_url(public))


def coordinating(
    session: Session,
    settings: CoordinatorSettings,
    supervisor: Supervisor | None = None,
    killable: bool = False,
) -> CoordinatorService:
    """To be entered with `async with`."""
    allow_many_files()
    return CoordinatorService(session.driver, settings, supervisor, killable)
