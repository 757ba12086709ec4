"""The manual's `sh` and `python` blocks run as written, page by page, against a real service."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from nswhittle.service.runtime.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    ("page", "language"),
    [
        pytest.param(page, kind, id=f"{page.name}-{kind}")
        for page in PAGES
        for kind in ("sh", "python")
        if blocks(page, kind)
    ],
)
def test_examples_run(page, language, service_url, service_folder, tmp_path):
    if language == "sh" and (os.name != "posix" or "--json" not in subprocess.getoutput("curl --help all")):
        pytest.skip("the examples need sh, and curl 7.82 or later")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = "\n".join(blocks(page, language)).replace("http://127.0.0.1:8000", service_url)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "NSWHITTLE_URL": service_url,
        "NSWHITTLE_DATA_DIR": str(service_folder / "data"),
        "no_proxy": "127.0.0.1",
    }
    if "nswhittle keys" in script:  # a key would lock the other tests out of the shared service
        del environment["NSWHITTLE_DATA_DIR"]
    command = ["sh", "-ec", script] if language == "sh" else [sys.executable, "-c", script]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-2000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings_that_exist(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], path


def test_every_setting_and_page_is_listed():
    reference, readme = ((ROOT / name).read_text(encoding="utf-8") for name in ("docs/api.md", "README.md"))
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in reference] == []
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in readme] == []
