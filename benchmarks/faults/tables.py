"""Tables of the faults and the checks, from the reports of several runs."""

SETUPS = {"sqlite": "SQLite", "postgres": "PostgreSQL", "pooler": "PgBouncer"}
KINDS = {
    "kill_worker": "SIGKILL one worker or both",
    "kill_worker_at_commit": "SIGKILL a worker as it sends COMMIT",
    "kill_worker_in_scheduled_step": "The same, in a scheduled step",
    "kill_workers_in_delivery": "SIGKILL both workers as the webhook takes a message",
    "kill_worker_in_rebuild": "SIGKILL a worker in a background rebuild",
    "kill_job_worker": "SIGKILL the job worker in a replay",
    "race_same_batch": "Race two workers, same batch",
    "race_different_batches": "Race two workers, different batches",
    "kill_redis": "Kill Redis",
    "empty_redis": "Empty Redis",
    "roll_back_redis": "Restart Redis from an old dump",
    "evict_key": "Evict one key",
    "garble_key": "Garble one key",
    "fill_redis": "Fill Redis",
    "freeze_redis": "Freeze Redis",
    "cut_database": "Cut the database connections",
    "cut_before_commit": "Cut one just before COMMIT arrives",
    "cut_after_commit": "Cut one just after COMMIT is sent",
    "black_hole": "Pass nothing and close nothing",
    "strand_transaction": "Silence one connection for ever, mid-transaction",
    "kill_database": "SIGKILL PostgreSQL, and restart it",
    "fail_over": "SIGKILL PostgreSQL, and promote its replica",
    "kill_pooler": "SIGKILL PgBouncer",
    "restart_pooler": "Restart PgBouncer",
    "lock_database": "Hold SQLite's write lock",
    "fill_disk": "Fill the disk",
    "two_at_once": "Two of these at once, counted as one",
}
_COUNTS = {
    "steps": "Steps acknowledged",
    "steps_known_only_by_retry": "Steps acknowledged only by a retry's 200",
    "events": "Events acknowledged for the scheduled cohort",
    "late_events": "Of those, shown as late",
    "scheduled_steps": "Scheduled steps",
    "missed_steps": "Of those, with no list",
    "messages": "Messages that the webhook took",
    "repeated_messages": "Repeats of them",
    "corrections": "Requests with corrections",
    "rebuilds": "Rebuilds",
    "background_rebuilds": "Rebuilds in the background",
    "rebuilds_resumed_from_a_checkpoint": "Killed rebuilds that went on from a checkpoint",
    "replay_jobs_done": "Replay jobs done",
    "replay_jobs_failed": "Replay jobs failed",
    "failovers": "Failovers",
}


def markdown(reports: list[dict]) -> str:
    setups = {setup: name for setup, name in SETUPS.items() if any(report["setup"] == setup for report in reports)}
    by_setup = [[report for report in reports if report["setup"] == setup] for setup in setups]
    struck = {kind: label for kind, label in KINDS.items() if any(kind in report["kinds"] for report in reports)}

    def faults(label: str, kinds: list[str]) -> list:
        found = [[run["kinds"][kind] for run in runs for kind in kinds if kind in run["kinds"]] for runs in by_setup]
        every = [row for rows in found for row in rows]
        refusals = sum(row["503s"] for row in every)
        return [
            label,
            *(sum(row["faults"] for row in rows) if rows else None for rows in found),
            refusals,
            max(row["slowest_503"] for row in every) if refusals else None,
            max((row["slowest_resumption"] for row in every), default=None),
        ]

    def counts(label: str, values: list[list[int]]) -> list:
        return [label, *(sum(each) if each else None for each in values), sum(map(sum, values))]

    first = [*(faults(label, [kind]) for kind, label in struck.items()), faults("**All**", list(KINDS))]
    second = [
        counts(label, [[run["counts"][name] for run in runs] for runs in by_setup]) for name, label in _COUNTS.items()
    ]
    second.append(counts("**Problems found**", [[len(run["problems"]) for run in runs] for runs in by_setup]))
    times = ["503s", "Slowest 503, s", "Slowest resumption, s"]
    return f"{_table(['Fault', *setups.values(), *times], first)}\n\n{_table(['', *setups.values(), 'All'], second)}"


def _table(header: list[str], rows: list[list]) -> str:
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---|" + "--:|" * (len(header) - 1), *lines[1:]])


def _cell(value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return "–" if value is None else value
    return f"{value:.1f}" if isinstance(value, float) else f"{value:,}"
