"""The tables of the inbox, the schedule and the outbox. A change here needs a migration."""

import sqlalchemy as sa

from nswhittle.service.store.tables import cohort_id, metadata

inboxes = sa.Table(
    "inboxes",
    metadata,
    cohort_id(),
    sa.Column("last", sa.BigInteger, nullable=False),  # the highest number given to an event
)

# Users' text is held as JSON, because PostgreSQL's text cannot hold every character that a name may.
inbox_events = sa.Table(
    "inbox_events",
    metadata,
    cohort_id(),
    sa.Column("number", sa.BigInteger, primary_key=True),
    sa.Column("event_id", sa.Text),
    sa.Column("arm", sa.Text, nullable=False),
    sa.Column("at", sa.BigInteger, nullable=False),
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("facts", sa.Text),
    sa.UniqueConstraint("cohort_id", "event_id", name="one_event_for_an_id"),
    sqlite_with_rowid=False,
)

inbox_takes = sa.Table(
    "inbox_takes",
    metadata,
    sa.Column("cohort_id", sa.Integer, primary_key=True),
    sa.Column("step", sa.Integer, primary_key=True),
    *(sa.Column(name, sa.BigInteger, nullable=False) for name in ("last", "until", "first_left", "late_before")),
    sa.ForeignKeyConstraint(["cohort_id", "step"], ["steps.cohort_id", "steps.step"], ondelete="CASCADE"),
)

schedules = sa.Table(
    "schedules",
    metadata,
    cohort_id(),
    sa.Column("due_at", sa.DateTime(timezone=True), nullable=False),
    sa.Column("try_at", sa.DateTime(timezone=True), nullable=False, index=True),
    sa.Column("problem", sa.Text),  # why the last try failed
)

webhook_secrets = sa.Table("webhook_secrets", metadata, cohort_id(), sa.Column("secret", sa.Text, nullable=False))

deliveries = sa.Table(
    "deliveries",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    cohort_id(primary_key=False),
    sa.Column("step", sa.Integer, nullable=False),
    sa.Column("revision", sa.Text),  # of the step that it came with
    sa.Column("alert", sa.Text),  # null for a decision, which is read from the audit when it is sent
    sa.Column("status", sa.Text, nullable=False, index=True),
    sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
    sa.Column("try_at", sa.DateTime(timezone=True), nullable=False),
    sa.Column("failures", sa.Integer, nullable=False),  # since it was last put in line
    sa.Column("tries", sa.Text, nullable=False),
)
