"""A real nginx on loopback, set up with the manual's own block."""

import re
import shutil
import socket
import ssl
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from serving import eventually, free_port, installed

MANUAL = Path(__file__).parents[2] / "docs" / "how-to" / "operations.md"
_TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


def manuals_block():
    (block,) = re.findall(r"^```nginx\n(.*?)^```", MANUAL.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return block


@contextmanager
def proxied(block, service_url, folder):
    """Only the block's port, certificate and upstream are replaced. Gives the address, and what trusts it."""
    nginx, port = installed("nginx"), free_port()
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -days 1"
    certificate += " -addext subjectAltName=IP:127.0.0.1 -keyout nswhittle.key -out nswhittle.pem"
    subprocess.run(["openssl", *certificate.split()], cwd=folder, check=True, capture_output=True)
    for written, here in (("443", f"127.0.0.1:{port}"), ("/etc/ssl/", f"{folder}/")):
        assert written in block
        block = block.replace(written, here)
    block = block.replace("http://127.0.0.1:8000", service_url)
    paths = "".join(f"{kind}_temp_path {folder}/{kind};\n" for kind in _TEMPORARY)
    main = f"daemon off; master_process off; pid {folder}/nginx.pid; error_log stderr; events {{}}"
    (folder / "nginx.conf").write_text(f"{main}\nhttp {{ access_log off;\n{paths}{block}}}")

    def listening():
        assert process.poll() is None, "nginx did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([nginx, "-p", folder, "-c", folder / "nginx.conf"]) as process:
        try:
            eventually(listening)
            yield f"https://127.0.0.1:{port}", ssl.create_default_context(cafile=folder / "nswhittle.pem")
        finally:
            process.terminate()
