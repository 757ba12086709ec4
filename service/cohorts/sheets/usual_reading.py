"""What a cohort brings to the reading of a file, and what it remembers of it for the next."""

from collections.abc import Collection
from typing import Any

from nswhittle.service.files.headers import header_key
from nswhittle.service.files.names import position_of
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading, Remembered
from nswhittle.service.traces.cells.flags import TURNED
from nswhittle.service.traces.columns.roles import role_key


def words_of(settings: CohortSettings, label_values: Collection[str] = ()) -> dict[str, Any]:
    """The fields of a `Vocabulary`. `label_values` are those that the cohort's arms have."""
    served = [value for worker in settings.workers.values() for values in worker.serves.values() for value in values]
    own = {field: list(getattr(settings, field)) for field in ("states", "features", "actions", "details", "labels")}
    return own | {
        "usual": settings.reading.columns,
        "usual_rows": settings.reading.where,
        "label_values": {*served, *label_values},
    }


def as_usual(reading: Reading, settings: CohortSettings) -> Reading:
    """With the cohort's own settings for what the reading leaves unsaid. Its headers need not be in every file."""
    usual = dict(settings.reading) | {"bands": settings.bands}
    unsaid = {field: usual[field] for field in usual.keys() - {"columns", "where"} if not getattr(reading, field)}
    return reading.model_copy(
        update=unsaid | {"unread": list(dict.fromkeys([*settings.reading.unread, *reading.unread]))}
    )


def to_remember(reading: Reading, settings: CohortSettings, but: Collection[str] = ()) -> dict[str, Any]:
    """The cohort's settings that this reading changes, without the columns of the roles in `but`.

    A column whose yes and no were turned round is not remembered: the next file's would be read backwards.
    """
    turned = [role for role, cells in reading.read_as.items() if cells.items() >= TURNED.items()]
    given = {role: header for role, header in reading.columns.items() if role not in (*but, *turned)}
    replaced = {*map(role_key, given), *(("state", "outcome") if given.keys() & {"state", "outcome"} else ())}
    # A history's action and a sheet's was_activated may well have one header. Otherwise it has lost its old role.
    taken = {header_key(header) for role, header in given.items() if role not in ("action", "was_activated")}
    kept = settings.reading.columns.items()
    columns = {
        role: header for role, header in kept if role_key(role) not in replaced and header_key(header) not in taken
    }
    how = as_usual(reading, settings)
    fields: dict[str, Any] = {"columns": columns | given, "where": reading.where or settings.reading.where}
    fields["unread"] = [header for header in how.unread if header_key(header) not in map(header_key, given.values())]
    remembered = validate(Remembered, how.model_dump(include=set(Remembered.model_fields)) | fields)
    bands = how.bands and {
        settings.states[position_of(name, settings.states) or 0]: at for name, at in how.bands.items()
    }
    return {
        field: value
        for field, value in (("reading", remembered), ("bands", bands))
        if value != getattr(settings, field)
    }
