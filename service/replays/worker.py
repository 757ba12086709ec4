"""Moved to `service/job_worker.py`."""

from nswhittle.service.job_worker import run_job, work

__all__ = ["run_job", "work"]
