"""The alerts of all cohorts at once, which are kept in their latest steps' summaries."""

import json

import sqlalchemy as sa

from nswhittle.service.schemas.health import Alert, StepHealth
from nswhittle.service.store.sql.database import Database
from nswhittle.service.store.tables import cohorts, steps

_ALERTING = (
    sa.select(cohorts.c.id, steps.c.summary)
    .join(steps, sa.and_(steps.c.cohort_id == cohorts.c.id, steps.c.step == cohorts.c.step))
    .where(steps.c.summary.contains('"alerts"'))
)


def latest_alerts(database: Database) -> dict[int, list[Alert]]:
    """The alerts of each cohort's latest step, by the cohort's id."""
    with database.read() as connection:
        found = {own: json.loads(summary).get("health") for own, summary in connection.execute(_ALERTING)}
    return {own: StepHealth.model_validate(health).alerts for own, health in found.items() if health}
