"""The dashboard's sessions, and its drafts, which were in Redis."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def _create(name: str, *others: sa.schema.SchemaItem, **required: sa.types.TypeEngine) -> None:  # type: ignore[type-arg]
    op.create_table(name, *(sa.Column(column, kind, nullable=False) for column, kind in required.items()), *others)


def upgrade() -> None:
    text, moment, key = sa.Text(), sa.DateTime(timezone=True), sa.PrimaryKeyConstraint
    _create("sessions", key("digest"), digest=text, key=text, until=moment)
    cohort = sa.Column("cohort_id", sa.Integer, sa.ForeignKey("cohorts.id", ondelete="CASCADE"))
    _create(
        "drafts",
        cohort,
        sa.Column("maker", text),
        key("place"),
        place=text,
        note=text,
        size=sa.BigInteger(),
        until=moment,
    )
    draft = sa.ForeignKeyConstraint(["place"], ["drafts.place"], ondelete="CASCADE")
    _create("draft_parts", draft, key("place", "part"), place=text, part=sa.Integer(), data=sa.LargeBinary())
    _create("draft_turns", key("place"), place=text, holder=text, until=moment)
