"""Corrections, merges and changes of settings; several snapshots a cohort; the progress of long work."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _owned_table(name: str, key: list[str], *optional: sa.Column, **required: sa.types.TypeEngine) -> None:  # type: ignore[type-arg]
    owner = sa.Column("cohort_id", sa.Integer, sa.ForeignKey("cohorts.id", ondelete="CASCADE"), nullable=False)
    columns = [sa.Column(column, kind, nullable=False) for column, kind in required.items()]
    op.create_table(name, owner, *columns, *optional, sa.PrimaryKeyConstraint("cohort_id", *key))


def upgrade() -> None:
    whole, text, blob, moment = sa.Integer(), sa.Text(), sa.LargeBinary(), sa.DateTime(timezone=True)
    op.add_column("cohorts", sa.Column("amendments", whole, nullable=False, server_default="0"))
    op.add_column("cohorts", sa.Column("control_period", text))
    op.add_column("cohorts", sa.Column("erasing", text))
    key = sa.Column("key", text)
    _owned_table("amendments", ["number"], key, number=whole, kind=text, first_step=whole, at=moment, detail=text)
    _owned_table("corrections", ["step", "number"], step=whole, number=whole, arm_count=whole, width=whole, data=blob)
    _owned_table("rebuilds", [], owner=text, step=whole, seconds_left=sa.Double(), touched_at=moment)

    op.rename_table("snapshot_pages", "earlier_snapshot_pages")
    _owned_table("snapshot_pages", ["step", "page"], step=whole, page=text, data=blob)
    columns = "cohort_id, step, page, data"
    op.execute(f"INSERT INTO snapshot_pages ({columns}) SELECT {columns} FROM earlier_snapshot_pages")
    op.drop_table("earlier_snapshot_pages")
