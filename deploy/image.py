"""A folder from which the image of this very installation can be built, with no checkout at hand."""

import hashlib
import os
import sys
from importlib import import_module, metadata
from pathlib import Path

import tomli_w

from tickmesh.deploy.bundle import Files

_PACKAGES = ("tickmesh", "tickmesh.protocol", "tickmesh.nodes", "tickmesh.coordinator", "tickmesh.deploy")
_SUFFIXES = {".py", ".toml", ".html", ".css", ".js", ".svg", ".json"}
_NUMERICAL = ("numpy", "scipy", "cvxpy", "clarabel")
"""The image gets this installation's versions of these, since another may round differently."""
BASE_VARIABLE = "TICKMESH_BASE_IMAGE"
DEFAULT_BASE = "python:3.12-slim"


def default_image() -> str:
    """A name that no public registry can answer to."""
    return f"localhost/tickmesh:{metadata.version('tickmesh')}"


def base_image() -> str:
    return os.environ.get(BASE_VARIABLE) or DEFAULT_BASE


def image_of(context: Files) -> str:
    """A name that changes with the source and the base, so that an image of other code is never reused."""
    digest = hashlib.sha256(repr((base_image(), sorted(context.items()))).encode())
    return f"{default_image()}-{digest.hexdigest()[:12]}"


def build_context() -> Files:
    """Call it after planning: if that needed the extra `analysis`, the image gets it too."""
    analysis = "cvxpy" in sys.modules
    files = {"Dockerfile": Path(__file__).with_name("Dockerfile").read_bytes()}
    for package in _PACKAGES:
        files |= _sources(Path(str(import_module(package).__file__)).parent, package.replace(".", "/"))
    requirements = []
    for requirement in metadata.requires("tickmesh") or []:
        if "extra ==" not in requirement:
            requirements.append(requirement)
        elif analysis and requirement.endswith('extra == "analysis"'):
            requirements.append(requirement.partition(";")[0])
    project = {
        "build-system": {"requires": ["setuptools>=77"], "build-backend": "setuptools.build_meta"},
        "project": {
            "name": "tickmesh",
            "version": metadata.version("tickmesh"),
            "dependencies": list(map(_pinned, requirements)),
            "scripts": {"tickmesh": "tickmesh.cli:main"},
        },
        "tool": {
            "setuptools": {"packages": {"find": {"include": ["tickmesh*"]}}, "package-data": {"*": ["*"]}}
        },
    }
    return files | {"pyproject.toml": tomli_w.dumps(project).encode()}


def _pinned(requirement: str) -> str:
    name = requirement.partition(">=")[0]
    return f"{name}=={metadata.version(name).partition('+')[0]}" if name in _NUMERICAL else requirement


def _sources(folder: Path, place: str) -> Files:
    """Only packages are entered, so a project that was once written below the source is left out."""
    files: Files = {}
    for path in sorted(folder.iterdir()):
        if (path / "__init__.py").is_file():
            files |= _sources(path, f"{place}/{path.name}")
        elif path.suffix in _SUFFIXES or path.name == "Dockerfile":
            files[f"{place}/{path.name}"] = path.read_bytes()
    return files
