import runpy
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def test_every_module_is_found_by_its_dotted_name_on_the_path_that_editors_read(tmp_path):
    link = runpy.run_path(str(ROOT / ".ci" / "link_for_editors.py"))["link"]
    for _ in range(2):  # a second install replaces the links, and leaves what they point to
        link(tmp_path / "links", tmp_path)
    path = Path((tmp_path / "nswhittle-links.pth").read_text().strip())
    assert (path / "nswhittle" / "__init__.py").samefile(ROOT / "client" / "__init__.py")
    for file in (file for folder in ("core", "service", "migrations") for file in (ROOT / folder).rglob("*.py")):
        assert (path / "nswhittle" / file.relative_to(ROOT)).samefile(file)
