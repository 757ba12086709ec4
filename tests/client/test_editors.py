import runpy
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def test_every_package_is_found_by_its_dotted_name_on_the_path_that_editors_read(tmp_path):
    link = runpy.run_path(str(ROOT / ".ci" / "link_for_editors.py"))["link"]
    for _ in range(2):  # a second install replaces the links, and leaves what they point to
        link(tmp_path / "links", tmp_path)
    path = Path((tmp_path / "nswhittle-links.pth").read_text().strip())
    for package in tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]:
        folder = package.split(".")[1:] or ["client"]
        assert path.joinpath(*package.split("."), "__init__.py").samefile(ROOT.joinpath(*folder, "__init__.py"))
