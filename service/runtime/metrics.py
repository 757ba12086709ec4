"""Prometheus metrics. Labels never hold users' text, so their number is bounded."""

import os
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import cast

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess, values
from prometheus_client.core import GaugeMetricFamily

from nswhittle.service.runtime.scratch import restore_folder

_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"


class _FileNames:
    """Names this process's files of counts. If a cleaner of temporary folders removes one, it gives a new name, and the
    library starts new files: to Prometheus, a restart."""

    def __init__(self, folder: str) -> None:
        self._folder, self._removals = folder, 0
        self._written: set[str] = set()
        restore_folder(Path(folder))

    def __call__(self) -> str:
        name = f"{os.getpid()}-{self._removals}"
        files = {f"{self._folder}/{kind}_{name}.db" for kind in ("counter", "histogram")}
        present = set(filter(os.path.exists, files))
        if files & self._written <= present:
            self._written = present
            return name
        restore_folder(Path(self._folder))
        self._removals += 1
        return self()


if _FOLDER_VARIABLE in os.environ:
    values.ValueClass = values.MultiProcessValue(_FileNames(os.environ[_FOLDER_VARIABLE]))  # type: ignore[no-untyped-call]

_registry = CollectorRegistry()
_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)

requests = Counter("nswhittle_requests", "Requests answered", ["method", "route", "status"], registry=_registry)
request_seconds = Histogram(
    "nswhittle_request_seconds", "Time to answer", ["method", "route"], buckets=_SECONDS, registry=_registry
)
steps = Counter("nswhittle_steps", "Steps committed", registry=_registry)
activations = Counter("nswhittle_activations", "Arms chosen", registry=_registry)
rule_conflicts = Counter("nswhittle_rule_conflicts", "Rules that gave way", registry=_registry)
rebuilt_steps = Counter("nswhittle_rebuilt_steps", "Steps relived from SQL to rebuild a learner", registry=_registry)
webhook_tries = Counter("nswhittle_webhook_tries", "Requests to webhooks", ["outcome"], registry=_registry)


def count_step(activation_count: int, conflict_count: int) -> None:
    steps.inc()
    activations.inc(activation_count)
    if conflict_count:
        rule_conflicts.inc(conflict_count)


def exposition() -> bytes:
    """`nswhittle serve` gives its workers a folder to count in, so that any one of them reports the sum."""
    if _FOLDER_VARIABLE not in os.environ:
        return generate_latest(_registry)
    restore_folder(Path(os.environ[_FOLDER_VARIABLE]))
    steps.inc(0)  # writes this process's files again, if they were removed
    summed = CollectorRegistry()
    multiprocess.MultiProcessCollector(summed)  # type: ignore[no-untyped-call]
    return generate_latest(summed)


def gauges(alerting: Mapping[str, int] | None, pending_deliveries: int | None) -> bytes:
    """These are read from SQL at each scrape, so every machine gives the same. None where SQL did not answer."""
    families = [GaugeMetricFamily("nswhittle_database_up", "Whether SQL answered", alerting is not None)]
    if alerting is not None:
        families += [
            GaugeMetricFamily("nswhittle_pending_deliveries", "Messages in the outbox", pending_deliveries),
            cohorts := GaugeMetricFamily("nswhittle_alerting_cohorts", "Cohorts that have an alert", labels=["code"]),
        ]
        for code, count in alerting.items():
            cohorts.add_metric([code], count)
    return generate_latest(cast(CollectorRegistry, SimpleNamespace(collect=lambda: families)))
