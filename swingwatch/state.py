"""The user's state folder, where services keep what must outlive them."""

import socket
from pathlib import Path

from platformdirs import user_state_path

from swingwatch.errors import InputError
from swingwatch.messages.base import topic_level


def state_folder(name: str | None = None, *, create: bool = True) -> Path:
    """The folder of the grid with this name, or with no name the one that holds them all. Only its user may enter."""
    top = user_state_path("swingwatch", appauthor=False)
    folders = [top] if name is None else [top, top / "grids", top / "grids" / _folder_name(name)]
    for folder in folders if create else ():
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder.chmod(0o700)
        except OSError as error:
            raise InputError(
                f"{folder}: the state folder cannot be made: {error.strerror}; set XDG_STATE_HOME to another place"
            ) from None
    return folders[-1]


def session_name(name: str, journal: Path) -> str:
    """That of a monitor's session on the broker. Those of a pair must differ, even with journals of the same path."""
    return f"{name} {socket.gethostname()} {journal} {journal.parent.stat().st_ino}"


def _folder_name(name: str) -> str:
    """The name as it stands in topics. A leading dot could lead out of the folder, and Windows allows no colon."""
    level = topic_level(name).replace(":", "%3A")
    return f"%2E{level[1:]}" if level.startswith(".") else level
