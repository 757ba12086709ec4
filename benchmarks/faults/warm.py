"""Importing this loads the service and its kernels, so that a worker forked afterwards starts in a moment.

It takes no step through the service and reads no file, which would start polars' threads: they do not survive a fork.
"""

import gc

import numpy as np
import sqlalchemy.dialects.postgresql.psycopg
import sqlalchemy.dialects.sqlite  # noqa: F401

import nswhittle.service.app
import nswhittle.service.cli
import nswhittle.service.cli.server
import nswhittle.service.job_worker
import nswhittle.service.store.sql.postgres  # noqa: F401
from nswhittle.core.evidence.trace import Trace
from nswhittle.service.cohorts.learners.warming import rehearsal, rehearsal_of_actions
from nswhittle.service.replays.run import replay

list(rehearsal(["adaptive", "paper"])), list(rehearsal_of_actions())

_steps, _arms = np.indices((5, 20), np.int32).reshape(2, -1)
_states, _actions = np.random.default_rng(0).integers(0, 2, (2, 100), np.int8)
_trace = Trace([f"a{arm}" for arm in range(20)], ["0", "1"], list("12345"), _steps, _arms, _states, _actions)
replay(_trace, policies=["adaptive", "paper"], draws=2)

gc.freeze()  # or each child's first collection would copy every page
