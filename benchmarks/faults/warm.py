"""Importing this loads the service and its kernels, so that a worker forked afterwards starts in a moment.

It takes no step through the service, which would start polars' threads: they do not survive a fork.
"""

import os

import nswhittle.service.app
import nswhittle.service.cli
import nswhittle.service.cli.server  # noqa: F401
from nswhittle.service.cohorts.warming import rehearsal

os.environ["NSWHITTLE_COMPILE_AT_START"] = "false"
for _ in rehearsal(["adaptive", "paper"]):
    pass
