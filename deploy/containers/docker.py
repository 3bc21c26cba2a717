"""The engine's own client, `docker`, and the image that it runs."""

import io
import shutil
import subprocess
import tarfile
from typing import Any

from tickmesh.deploy.bundle import Files
from tickmesh.deploy.image import BASE_VARIABLE, base_image, build_context, image_of
from tickmesh.deploy.logs import say
from tickmesh.protocol.errors import InputError, TickmeshError

OWN_SESSION: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}
"""For a child process that Ctrl-C must not reach, since the launcher decides what that means."""


def docker(*arguments: str) -> str:
    """What the command prints. If it fails, a TickmeshError has the engine's reason."""
    done = subprocess.run(
        ["docker", *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        **OWN_SESSION,
    )
    if done.returncode:
        raise TickmeshError(f"docker {' '.join(arguments[:2])}: {done.stderr.strip()}")
    return str(done.stdout).strip()


def ready_image(given: str | None) -> str:
    """The image that the user gave, or else that of this installation, which is built if it is missing."""
    _require_engine()
    if given is not None:
        try:
            docker("image", "inspect", "--", given)
        except TickmeshError:
            raise InputError(
                f"--image {given}: the engine has no such image. Pull or build it, or leave --image out."
            ) from None
        return given
    context = build_context()
    if not docker("images", "--quiet", image := image_of(context)):
        _build(image, context)
    return image


def _require_engine() -> None:
    if not shutil.which("docker"):
        raise InputError(
            "--containers needs Docker, and there is no `docker` on PATH. Install Docker Engine or Docker "
            "Desktop: https://docs.docker.com/engine/install/"
        )
    try:
        docker("version")
    except TickmeshError as error:
        raise InputError(
            "--containers needs Docker Engine, and none answers. Install or start it, and see that this user "
            f"may use it.\n{error}"
        ) from None


def _build(image: str, context: Files) -> None:
    say(f"Building the image {image} on {base_image()}. Later runs of the same code reuse it.")
    command = ["docker", "build", "--force-rm", f"--build-arg=BASE={base_image()}", f"--tag={image}", "-"]
    if subprocess.run(command, input=_archive(context), stdout=2).returncode:
        raise TickmeshError(
            f"the image could not be built on {base_image()}; Docker's reason is above. The build needs that "
            f"base, and a package index for pip. Name another base, with Python and pip, in {BASE_VARIABLE}, "
            "or a finished image with --image."
        )


def _archive(files: Files) -> bytes:
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()
