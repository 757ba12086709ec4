"""The inbox, the schedule and the outbox."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def _cohort_id(*, primary_key: bool = True) -> sa.Column[int]:
    owner = sa.ForeignKey("cohorts.id", ondelete="CASCADE")
    return sa.Column("cohort_id", sa.Integer, owner, primary_key=primary_key, nullable=False, index=not primary_key)


def upgrade() -> None:
    moment = sa.DateTime(timezone=True)
    op.create_table("inboxes", _cohort_id(), sa.Column("last", sa.BigInteger, nullable=False))
    op.create_table(
        "inbox_events",
        _cohort_id(),
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("event_id", sa.Text),
        sa.Column("arm", sa.Text, nullable=False),
        sa.Column("at", sa.BigInteger, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("facts", sa.Text),
        sa.UniqueConstraint("cohort_id", "event_id", name="one_event_for_an_id"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "inbox_takes",
        sa.Column("cohort_id", sa.Integer, primary_key=True),
        sa.Column("step", sa.Integer, primary_key=True),
        *(sa.Column(name, sa.BigInteger, nullable=False) for name in ("last", "until", "first_left", "late_before")),
        sa.ForeignKeyConstraint(["cohort_id", "step"], ["steps.cohort_id", "steps.step"], ondelete="CASCADE"),
    )
    op.create_table(
        "schedules",
        _cohort_id(),
        sa.Column("due_at", moment, nullable=False),
        sa.Column("try_at", moment, nullable=False, index=True),
        sa.Column("problem", sa.Text),
    )
    op.create_table("webhook_secrets", _cohort_id(), sa.Column("secret", sa.Text, nullable=False))
    op.create_table(
        "deliveries",
        sa.Column("id", sa.Text, primary_key=True),
        _cohort_id(primary_key=False),
        sa.Column("step", sa.Integer, nullable=False),
        sa.Column("revision", sa.Text),
        sa.Column("alert", sa.Text),
        sa.Column("status", sa.Text, nullable=False, index=True),
        sa.Column("created_at", moment, nullable=False),
        sa.Column("try_at", moment, nullable=False),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("tries", sa.Text, nullable=False),
    )
