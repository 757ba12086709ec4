"""The SQL schema. A change here needs a migration."""

import sqlalchemy as sa

metadata = sa.MetaData()


def cohort_id(*, primary_key: bool = True) -> sa.Column[int]:
    owner = sa.ForeignKey("cohorts.id", ondelete="CASCADE")
    return sa.Column("cohort_id", sa.Integer, owner, primary_key=primary_key, nullable=False, index=not primary_key)


cohorts = sa.Table(
    "cohorts",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("uid", sa.Text, nullable=False),  # names the cohort in Redis, so that no user's text does
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
    sa.Column("settings", sa.Text, nullable=False),
    sa.Column("groups", sa.Text, nullable=False),  # names in the order of their codes; a free code has ""
    sa.Column("step", sa.Integer, nullable=False),
    sa.Column("arm_count", sa.Integer, nullable=False),
    sa.Column("version", sa.BigInteger, nullable=False),  # rises with every write
    sa.Column("epoch", sa.Integer, nullable=False),  # changes with each void, erasure and amendment
    sa.Column("directory_revision", sa.Text, nullable=False),
    sa.Column("amendments", sa.Integer, nullable=False, server_default="0"),  # how many there have been
    sa.Column("control_period", sa.Text),  # null where the settings' control share, if any, runs from step 1
    sa.Column("erasing", sa.Text),  # an erasure that has begun and not ended
    sqlite_autoincrement=True,
)


def _blobs(name: str, key: str) -> sa.Table:
    own = sa.Column(key, sa.Integer, primary_key=True)
    return sa.Table(name, metadata, cohort_id(), own, sa.Column("data", sa.LargeBinary, nullable=False))


directory_chunks = _blobs("directory_chunks", "chunk")
label_chunks = _blobs("label_chunks", "chunk")  # the labels' values, in the order of their codes
detail_chunks = _blobs("detail_chunks", "chunk")  # the only place that holds details
registered_facts = _blobs("registered_facts", "step")  # what the register was told just before the step

steps = sa.Table(
    "steps",
    metadata,
    cohort_id(),
    sa.Column("step", sa.Integer, primary_key=True),
    sa.Column("revision", sa.Text, nullable=False),  # random: tells this step from a voided or lost one of its number
    sa.Column("fingerprint", sa.Text, nullable=False),
    sa.Column("at", sa.DateTime(timezone=True), nullable=False),
    sa.Column("key", sa.Text),
    sa.Column("source", sa.Text, nullable=False),
    sa.Column("policy_version", sa.Text, nullable=False),
    sa.Column("position_count", sa.Integer, nullable=False),
    sa.Column("budget", sa.Double, nullable=False),
    sa.Column("usual_budget", sa.Double, nullable=False),
    sa.Column("price", sa.Double, nullable=False),
    sa.Column("chosen", sa.Integer, nullable=False),
    sa.Column("activated", sa.Integer, nullable=False),
    sa.Column("agreed", sa.Integer, nullable=False),
    sa.Column("rules", sa.Text, nullable=False),
    sa.Column("summary", sa.Text, nullable=False),
    sa.Column("activations", sa.LargeBinary, nullable=False),
    sa.Column("profiles", sa.LargeBinary),
    sa.Column("terms", sa.Text),  # the actions, caps and workers in force; null if there were none
    sa.Column("undo", sa.LargeBinary),  # what the step changed outside itself, for a void to put back
)

step_chunks = sa.Table(
    "step_chunks",
    metadata,
    cohort_id(),
    sa.Column("step", sa.Integer, primary_key=True),
    sa.Column("chunk", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

amendments = sa.Table(
    "amendments",
    metadata,
    cohort_id(),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("kind", sa.Text, nullable=False),  # corrections, merge or settings
    sa.Column("first_step", sa.Integer, nullable=False),  # the learner's states before this step still hold
    sa.Column("at", sa.DateTime(timezone=True), nullable=False),
    sa.Column("detail", sa.Text, nullable=False),  # the positions merged, or the settings as they were before
    sa.Column("key", sa.Text),
)

corrections = sa.Table(
    "corrections",
    metadata,
    cohort_id(),
    sa.Column("step", sa.Integer, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),  # of the amendment
    sa.Column("arm_count", sa.Integer, nullable=False),
    sa.Column("width", sa.Integer, nullable=False),  # one more than the highest position
    sa.Column("data", sa.LargeBinary, nullable=False),
)

voided_steps = sa.Table(
    "voided_steps",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    cohort_id(primary_key=False),
    sa.Column("step", sa.Integer, nullable=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

events = sa.Table(
    "events",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    cohort_id(primary_key=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("step", sa.Integer, nullable=False),
    sa.Column("at", sa.DateTime(timezone=True), nullable=False),
    sa.Column("key", sa.Text),
    sa.Column("detail", sa.Text, nullable=False),
)

snapshot_pages = sa.Table(
    "snapshot_pages",
    metadata,
    cohort_id(),
    sa.Column("step", sa.Integer, primary_key=True),
    sa.Column("page", sa.Text, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

rebuilds = sa.Table(
    "rebuilds",
    metadata,
    cohort_id(),
    sa.Column("owner", sa.Text, nullable=False),
    sa.Column("step", sa.Integer, nullable=False),
    sa.Column("seconds_left", sa.Double, nullable=False),
    sa.Column("touched_at", sa.DateTime(timezone=True), nullable=False),
)

api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("digest", sa.Text, nullable=False, unique=True),
    sa.Column("read_only", sa.Boolean, nullable=False),
    sa.Column("cohorts", sa.Text),  # a JSON list; null for all
    sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
    sa.Column("revoked_at", sa.DateTime(timezone=True)),
)

replays = sa.Table(
    "replays",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("cohort_id", sa.Integer, sa.ForeignKey("cohorts.id", ondelete="CASCADE")),  # null for an upload
    sa.Column("key", sa.Text),
    sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
    sa.Column("options", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False, index=True),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("progress", sa.Double, nullable=False),
    sa.Column("touched_at", sa.DateTime(timezone=True), nullable=False),
    sa.Column("error", sa.Text),  # as JSON, since it may quote any character of a user's file
    sa.Column("result", sa.LargeBinary),
    sa.Column("kind", sa.Text, nullable=False, server_default="replay"),
)

replay_uploads = sa.Table(
    "replay_uploads",
    metadata,
    sa.Column("replay_id", sa.Text, sa.ForeignKey("replays.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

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

sessions = sa.Table(
    "sessions",
    metadata,
    sa.Column("digest", sa.Text, primary_key=True),
    sa.Column("key", sa.Text, nullable=False),  # its name
    sa.Column("until", sa.DateTime(timezone=True), nullable=False),
)
