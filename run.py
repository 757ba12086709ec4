"""Run nswhittle from a checkout with nothing but Python 3.11 or later.

    python3 run.py test [PYTEST ARGUMENTS]
    python3 run.py COMMAND [ARGUMENTS]      any nswhittle command, such as demo or serve

The first run installs the pinned dependencies into .venv. The first test run also compiles the kernels, once for all
of its processes.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extra: str) -> None:
    pins = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + (ROOT / "constraints.txt").read_bytes()).hexdigest()
    stamp = ROOT / ".venv" / f"installed-{extra}"
    if stamp.exists() and stamp.read_text() == pins:
        return
    print("Installing into .venv, which takes a minute or two the first time.", file=sys.stderr)
    if not any(PYTHON.parent.glob("pip*")):
        subprocess.run([sys.executable, "-m", "venv", ROOT / ".venv"], check=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "-c", "constraints.txt", "-e", f".[{extra}]"], check=True, cwd=ROOT, stdout=sys.stderr)
    subprocess.run([PYTHON, ROOT / ".ci" / "link_for_editors.py"], check=True)
    if extra == "test":
        subprocess.run([PYTHON, ROOT / ".ci" / "compile_kernels.py"], check=True)
    stamp.write_text(pins)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is what an older Python meets first
        sys.exit(f"nswhittle needs Python 3.11 or later; this is {sys.version.split()[0]}")
    testing = sys.argv[1:2] == ["test"]
    try:
        install("test" if testing else "postgres")
    except subprocess.CalledProcessError:
        sys.exit("The install failed; see above. On Debian and Ubuntu it needs the package python3-venv.")
    if testing:
        os.chdir(ROOT)
    processes = min((os.cpu_count() or 1) + 1, 5)  # one more than the cores, since many tests wait for a server
    module = (
        ["pytest", f"--numprocesses={processes}", "--dist=loadgroup", *sys.argv[2:]]
        if testing
        else ["nswhittle", *sys.argv[1:]]
    )
    command = [str(PYTHON), "-m", *module]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(PYTHON, command)


if __name__ == "__main__":
    main()
