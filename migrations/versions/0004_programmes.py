"""Budgets of money, each step's terms and what undoes it, the register, and kinds of job."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    with op.batch_alter_table("steps") as steps:
        for name in ("budget", "usual_budget"):
            steps.alter_column(name, type_=sa.Double(), existing_type=sa.Integer(), existing_nullable=False)
        steps.add_column(sa.Column("terms", sa.Text))
        steps.add_column(sa.Column("undo", sa.LargeBinary))
    op.add_column("replays", sa.Column("kind", sa.Text, nullable=False, server_default="replay"))
    for name, key in (("label_chunks", "chunk"), ("detail_chunks", "chunk"), ("registered_facts", "step")):
        op.create_table(
            name,
            sa.Column("cohort_id", sa.Integer, sa.ForeignKey("cohorts.id", ondelete="CASCADE"), primary_key=True),
            sa.Column(key, sa.Integer, primary_key=True),
            sa.Column("data", sa.LargeBinary, nullable=False),
        )
