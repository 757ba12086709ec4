"""New arms whose name another arm used to have. They lack that arm's history and its retirement."""

from nswhittle.service.quoting import quoted
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.doubts import MOST_LISTED, Remarks

Namesakes = list[tuple[int, int]]  # the position of a new arm, and of the one that used to have its name


def find_namesakes(stores: Stores, cohort: Cohort, before: Directory, after: Directory) -> Namesakes:
    if not 0 < len(before.names) < len(after.names):
        return []
    pairs = ((after.positions.get(name, -1), known) for name, known in stores.audit.former_names(cohort).items())
    return [(new, known) for new, known in pairs if new >= len(before.names)][:MOST_LISTED]


def doubt_namesakes(namesakes: Namesakes, directory: Directory, accept: bool) -> None:
    """In a sheet they are a doubt, which raises Invalid unless it is accepted."""
    remarks = Remarks()
    for message in about_namesakes(namesakes, directory):
        remarks.doubt("former_name", message, role="arm")
    remarks.settle(accept)


def about_namesakes(namesakes: Namesakes, directory: Directory) -> list[str]:
    pairs = ((directory.name_at(new), directory.name_at(known)) for new, known in namesakes)
    return [
        f"the new arm {quoted(new)} has a former name of {quoted(known)}; if they are one, send the present name, "
        "or merge them"
        for new, known in pairs
        if new and known and new != known
    ]
