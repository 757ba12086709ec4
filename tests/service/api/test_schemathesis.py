"""Generated requests over the whole OpenAPI document: no 5xx, and no answer that the document does not describe."""

import os
import subprocess
import sys

import httpx
import pytest
from cohorts import create, take
from serving import served

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
EXAMPLES = os.environ.get("NSWHITTLE_TEST_EXAMPLES", "4")


@pytest.mark.slow
def test_generated_requests_meet_no_crash_and_no_undocumented_answer(tmp_path):
    # Most requests name the examples' cohort, so what deletes runs last.
    with (
        served(tmp_path, "--job-workers", 0) as (_, url),
        httpx.Client(base_url=url, trust_env=False, timeout=120) as api,
    ):
        take(api, create(api, control={"share": 0.3}), [1, 2, 3], arms=20)
        for selection in ("--exclude-method", "--include-method"):
            command = [
                *(sys.executable, "-m", "schemathesis.cli"),
                "run",
                f"{url}/openapi.json",
                selection,
                "DELETE",
            ]
            command += ["--checks", CHECKS, "--max-examples", EXAMPLES, "--seed", "1", "--request-timeout", "120"]
            command += ["--suppress-health-check", "all", "--generation-database", "none"]
            command += [] if "NSWHITTLE_TEST_EXAMPLES" in os.environ else ["--phases", "examples,fuzzing"]
            result = subprocess.run(
                command, capture_output=True, text=True, cwd=tmp_path, env=os.environ | {"NO_PROXY": "*"}
            )
            print(result.stdout[-6000:])
            assert result.returncode == 0, result.stderr
