"""The process that owns a run's network: `python -m tickmesh.deploy.containers.janitor RUN`.

It makes the network, and prints a line. When stdin closes, the launcher has finished or was killed, and it
removes all that has the run's label.
"""

import os
import sys
import time
from contextlib import suppress

from tickmesh.deploy.containers.docker import docker
from tickmesh.protocol.errors import TickmeshError

LABEL = "tickmesh.run"
_ATTEMPTS = 100
"""The engine refuses while it is itself removing a container, or still starting one."""


def _remove(label: str) -> None:
    if containers := docker("ps", "--all", "--quiet", f"--filter=label={label}").split():
        docker("rm", "--force", "--volumes", *containers)
    if networks := docker("network", "ls", "--quiet", f"--filter=label={label}").split():
        docker("network", "rm", *networks)


def main(run: str) -> None:
    label = f"{LABEL}={run}"
    try:
        docker("network", "create", "--internal", f"--label={label}", run)
    except TickmeshError as error:
        sys.exit(str(error))
    with suppress(OSError):  # the launcher may be gone already
        os.write(1, b"ready\n")
    sys.stdin.buffer.read()
    for _ in range(_ATTEMPTS):
        try:
            return _remove(label)
        except TickmeshError as error:
            refusal = error
            time.sleep(0.2)
    sys.exit(f"error: containers or a network with the label {label} are left. {refusal}")


if __name__ == "__main__":
    main(sys.argv[1])
