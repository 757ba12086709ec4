"""Prometheus metrics. Labels never hold users' text, so their number is bounded."""

import os

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess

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


def count_step(activation_count: int, conflict_count: int) -> None:
    steps.inc()
    activations.inc(activation_count)
    rule_conflicts.inc(conflict_count)


def exposition() -> bytes:
    """`nswhittle serve` gives its workers a folder to count in, so that any one of them reports the sum."""
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(_registry)
    summed = CollectorRegistry()
    multiprocess.MultiProcessCollector(summed)  # type: ignore[no-untyped-call]
    return generate_latest(summed)
