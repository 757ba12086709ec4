"""The manual's `sh` and `python` blocks run as written, page by page, against a real service."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from nswhittle import Client
from nswhittle.service.runtime.settings import Settings

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def run_blocks(service_url, service_folder, tmp_path):
    def run(page, language):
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

    return run


@pytest.mark.parametrize(
    ("page", "language"),
    [
        pytest.param(page, kind, id=f"{page.name}-{kind}")
        for page in PAGES
        for kind in ("sh", "python")
        if blocks(page, kind) and (page, kind) != (README, "sh")  # the next test runs those
    ],
)
@pytest.mark.slow
def test_examples_run(page, language, run_blocks):
    run_blocks(page, language)


def test_openapi_examples_run_unedited_from_the_top_down_after_the_readmes(run_blocks, service_url):
    """What deletes is left until last, as the page says. A route that takes only a file has no example.

    An outlook refuses a cohort as young as the examples', and says how much history it needs.
    """
    run_blocks(README, "sh")
    with httpx.Client(base_url=service_url, timeout=120, trust_env=False) as api, Client(service_url) as client:
        paths = api.get("/openapi.json").json()["paths"]
        routes = [(method, path, route) for path, methods in paths.items() for method, route in methods.items()]
        deleting = [each for each in reversed(routes) if each[0] == "delete"]
        values = {}
        for method, path, route in [each for each in routes if each not in deleting] + deleting:
            bodies = route.get("requestBody", {}).get("content", {"application/json": {"examples": {"": {}}}})
            if "application/json" not in bodies:
                continue
            if "{outlook}" in path:
                continue
            required = [each for each in route.get("parameters", []) if each["required"]]
            values |= {
                each["name"]: each["examples"]["example"]["value"] for each in required if each["name"] != "replay"
            }
            query = {each["name"]: values[each["name"]] for each in required if each["in"] == "query"}
            for example in bodies["application/json"]["examples"].values():
                response = api.request(method, path.format(**values), params=query, json=example.get("value"))
                if route["operationId"] == "start_outlook":
                    assert response.status_code == 409, response.text
                elif route["operationId"] != "cancel_replay":  # it has finished by then
                    assert response.is_success, (method, path, response.text)
            if route["operationId"] == "start_replay":  # its id is the one value that a reader must copy
                replay = client.replay(response.json()["id"], wait=True)
                assert replay.status == "done", replay.error
                values["replay"] = replay.id


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings_that_exist(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], path


def test_every_method_of_the_client_is_listed():
    page = (ROOT / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
    assert [
        name for name in vars(Client) if not name.startswith("_") and not re.search(rf"`{name}(\(\))?`", page)
    ] == []


def test_every_setting_and_page_is_listed():
    reference, readme = ((ROOT / name).read_text(encoding="utf-8") for name in ("docs/reference/api.md", "README.md"))
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in reference] == []
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in readme] == []
