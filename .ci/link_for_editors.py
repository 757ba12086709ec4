"""Let editors follow `nswhittle.…` imports in a checkout. Run it with the Python of an editable install.

The folders install under other names than they have here, and neither pyright nor Jedi follows that mapping. So this
lays them out as they install, with symbolic links, and puts the result on the environment's path.
"""

import shutil
import sys
import sysconfig
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def link(links: Path, site_packages: Path) -> None:
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = dict(settings["tool"]["setuptools"]["package-dir"])
    files = [file for file in (ROOT / folders.pop("nswhittle")).iterdir() if file.is_file()]
    targets = {file.name: file for file in files} | {Path(folder).name: ROOT / folder for folder in folders.values()}

    package = links / "nswhittle"
    shutil.rmtree(package, ignore_errors=True)  # it does not follow links
    package.mkdir(parents=True)
    try:
        for name, target in targets.items():
            (package / name).symlink_to(target, target.is_dir())
    except OSError:  # Windows allows links only in developer mode
        shutil.rmtree(package)
    else:
        (site_packages / "nswhittle-links.pth").write_text(f"{links}\n", encoding="utf-8")


if __name__ == "__main__":
    link(Path(sys.prefix, "links"), Path(sysconfig.get_path("purelib")))
