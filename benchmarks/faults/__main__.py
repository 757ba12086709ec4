"""Break a running service again and again while clients post and retry, then check that nothing was lost.

python -m benchmarks.faults [--faults N] [--database postgres|sqlite] [--pooler] [--seed S]

The seed fixes the faults, their order and the batches; the system's scheduler decides where each lands. Linux only.
"""

import argparse
import json
import math
import os
import shutil
import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from .postgres import pooler_binary, postgres_binaries
from .rig import Rig
from .running import run
from .tables import KINDS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=0, help="at least one of each kind")
    parser.add_argument("--database", choices=["postgres", "sqlite"], help="PostgreSQL where it is installed")
    parser.add_argument("--pooler", action="store_true", help="reach PostgreSQL through PgBouncer")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=math.inf, help="then start no more faults, and check")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, metavar="KIND", help=f"only these, of {', '.join(KINDS)}")
    parser.add_argument("--clients", type=int, choices=[2, 3, 4], default=4)
    parser.add_argument("--no-mount", action="store_true", help="limit file size instead of filling a tmpfs")
    options = parser.parse_args()
    if (options.database == "postgres" or options.pooler) and not postgres_binaries():
        parser.error("PostgreSQL's initdb is neither on the PATH nor under /usr/lib/postgresql")
    if options.pooler and (options.database == "sqlite" or not pooler_binary()):
        parser.error("--pooler needs PostgreSQL, and pgbouncer on the PATH or in /usr/sbin")
    postgres = options.database != "sqlite" and postgres_binaries() is not None

    for name in [name for name in os.environ if name.startswith(("NSWHITTLE_", "PG"))]:
        del os.environ[name]  # they would point the run at somebody's real stores
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    folder = Path(tempfile.mkdtemp(prefix="faults-"))
    folder.chmod(0o711)
    print(f"logs are in {folder}, which is kept if the run fails", file=sys.stderr)
    with ExitStack() as stack:
        rig = Rig(stack, folder, postgres, options.pooler, not options.no_mount, options.seed, options.clients)
        result = run(rig, options.faults, options.seed, options.kinds, 60 * options.minutes)
        print(json.dumps(result, indent=2), flush=True)
    if result["problems"]:
        os._exit(1)  # a client may still be trying a service that is gone
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
