"""Write `Client` from `AsyncClient`, by taking out `async` and `await`. Run it after a change to the async client.

Editors and checkers follow only methods that are spelt out, so both classes are, and only one is kept by hand.
"""

import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[1] / "client"
HEADING = '"""The plain client. Do not edit it: `python .ci/write_client.py` writes it from `_async_client.py`."""'
REPLACEMENTS = {
    r'\A""".*"""': HEADING,
    r"\b(async|await) ": "",
    r"\bAsync(?=[A-Z])": "",
    r"\basyncio\b": "time",
    r"\b(__)?a(close|enter__|exit__)\b": r"\1\2",
}


def plain_client() -> str:
    source = (FOLDER / "_async_client.py").read_text(encoding="utf-8")
    for pattern, replacement in REPLACEMENTS.items():
        source = re.sub(pattern, replacement, source)
    for task in (["check", "--fix-only"], ["format"]):
        command = [sys.executable, "-m", "ruff", *task, "--quiet", "--stdin-filename", str(FOLDER / "_client.py")]
        source = subprocess.run(command, input=source, capture_output=True, encoding="utf-8", check=True).stdout
    return source


if __name__ == "__main__":
    (FOLDER / "_client.py").write_text(plain_client(), encoding="utf-8")
