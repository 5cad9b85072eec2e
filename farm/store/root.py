"""The store's folder, and the metadata at its root."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from farm.errors import InputError
from farm.store.disk import PARTIAL, read_whole
from farm.store.lock import LOCK

FORMAT_VERSION = 2
BOOKS = "simfarm"
"""The folder that holds everything but the arrays."""


class Root(NamedTuple):
    """Both are empty if the root's file is missing or damaged."""

    attributes: dict[str, Any]
    members: dict[str, Any]

    @property
    def format(self) -> Any:
        return self.attributes.get("format_version")

    @property
    def commit(self) -> int:
        """The commit that the arrays show."""
        commit = self.attributes.get("commit")
        return commit if isinstance(commit, int) else 0


def is_vacant(path: Path) -> bool:
    """Whether a store may be made here: nothing is there but what a killed first start leaves."""
    if not path.is_dir():
        return not path.exists()
    for each in path.iterdir():
        inside = each.rglob("*") if each.name == BOOKS and each.is_dir() else [each]
        for file in inside:
            harmless = file.name.startswith(LOCK) or file.name.endswith(PARTIAL)
            if not harmless and (file is each or file.is_file()):
                return False
    return True


def read_root(path: Path) -> Root:
    """The root's metadata, once the folder is known to be a store that this version reads."""
    if not path.exists():
        raise InputError(f"There is no store at {path}. Check the path.")
    if path.suffix == ".toml" and path.is_file():
        raise InputError(
            f"{path} is an experiment file, not a store. Name the store that it names."
        )
    root = root_if_any(path)
    if "simfarm_version" not in root.attributes:
        if not (path / BOOKS).is_dir() or is_vacant(path):
            raise InputError(
                f"{path} is not a simfarm store. Name a store, or a new folder to start one."
            )
    elif root.format not in (1, FORMAT_VERSION):
        raise InputError(
            f"{path} has format version {root.format}, and this simfarm reads up to version "
            f"{FORMAT_VERSION}: a newer one wrote it. Upgrade simfarm."
        )
    return root


def root_if_any(path: Path) -> Root:
    try:
        root = json.loads(read_whole(path / "zarr.json"))
        consolidated = root.get("consolidated_metadata") or {"metadata": {}}
        return Root(dict(root["attributes"]), dict(consolidated["metadata"]))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return Root({}, {})
