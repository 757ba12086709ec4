"""Folders under the system's temporary folder, which a cleaner may remove while the service runs."""

import os
from pathlib import Path


def restore_folder(folder: Path) -> None:
    """Make it again if it is gone. Any user could have taken its name meanwhile, and theirs is not used."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if hasattr(os, "geteuid") and folder.lstat().st_uid not in (os.geteuid(), 0):
        raise PermissionError(f"{folder} belongs to another user")
