"""Where a box keeps its journal and recordings."""

import os
from pathlib import Path

from bellyband_daemon.config.box import BoxConfig


def state_directory(box: BoxConfig) -> Path:
    """The configured one, else systemd's, else one for this box in the user's XDG state home."""
    if box.state_dir:
        return box.state_dir
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    xdg = Path(os.environ.get("XDG_STATE_HOME", ""))
    home = xdg if xdg.is_absolute() else Path.home() / ".local" / "state"
    return home / "bellyband" / box.id
