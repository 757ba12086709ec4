"""Which column plays which role."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from nswhittle.service.errors import Invalid
from nswhittle.service.files import limits
from nswhittle.service.files.faults import refused, remark
from nswhittle.service.files.headers import OTHERS, Cells, Header, Wanted, header_key
from nswhittle.service.files.names import folded
from nswhittle.service.files.table import Table
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.fields import as_read
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.remarks import Ask
from nswhittle.service.traces.calendar.moments import MONTHS
from nswhittle.service.traces.vocabulary import Vocabulary

HISTORY = ("step", "arm", "state", "action")
HISTORY_EXTRAS = (
    "group",
    "eligible",
    "probability",
    "previous_state",
    "next_state",
    "opted_out",
    "stop",
    "year",
    "slot",
)
SHEET = ("arm", "state")
SHEET_EXTRAS = ("was_activated", "eligible", "group", "previous_state", "step", "opted_out", "retired")
CORRECTIONS = ("step", "arm")
CORRECTIONS_EXTRAS = ("state", "action", "year", "slot")
REGISTER = ("arm",)
REGISTER_EXTRAS = ("group", "opted_out", "retired")
PER_ACTION = re.compile(r"(action|cost|probability):(.+)", re.DOTALL)
REWARD = re.compile(r"reward:.+:.+", re.DOTALL)  # an arm's own, in a state and for an action
EXPORTED = ("decided", "reason", "index", "control")  # only a cohort's own export has these
SOMETIMES_EXPORTED = ("decided_cost", "worker")
PERIOD_MARK = "@"  # in a table with a column for each period, a role is such as state@3

_EXTRAS = {HISTORY: HISTORY_EXTRAS, SHEET: SHEET_EXTRAS, CORRECTIONS: CORRECTIONS_EXTRAS, REGISTER: REGISTER_EXTRAS}
_PER_ACTION = {
    HISTORY: ("action", "cost", "probability"),
    SHEET: ("action", "cost"),
    CORRECTIONS: ("action",),
    REGISTER: ("cost",),
}
_RARE = (
    "eligible",
    "probability",
    "previous_state",
    "next_state",
    "stop",
    "year",
    "slot",
    "weight",
    "barred",
    "retired",
)
_OUTCOMES = (("state", HISTORY), ("state", SHEET))
_BY_PERIOD = ("state", "action", "eligible", "probability", "previous_state")


@dataclass(frozen=True)
class WantedColumns(Wanted):
    """Besides its roles, a table may have a column of some kinds for each action, such as cost:call."""

    details: Mapping[str, str] = field(default_factory=dict)  # role -> the detail's name
    labels: Mapping[str, str] = field(default_factory=dict)
    per_action: Sequence[str] = ()

    def name_of(self, role: str) -> str:
        """As users name it."""
        return self.features.get(role) or self.details.get(role) or self.labels.get(role) or role

    def fit(self, cells: Cells) -> int:
        fit = super().fit(cells)
        if fit == len(self.required) - 1 and "action" in self.required and "action" in self.per_action:
            ticks = [
                header for role, headers in self.headers.items() if role.startswith("action:") for header in headers
            ]
            ticks += [cell for cell in cells if cell and folded(cell).startswith("action:")]
            return Wanted({**self.headers, "action": [*self.headers["action"], *ticks]}, self.required).fit(cells)
        return fit

    def positions(self, cells: Cells, place: str) -> dict[str, int]:
        found = super().positions(cells, place)
        for at, cell in enumerate(self.readable(cells)):
            kind, _, action = (part.strip() for part in (cell or "").partition(":"))
            is_free = action and kind.lower() in self.per_action and at not in found.values()
            if is_free and found.setdefault(f"{kind.lower()}:{action}", at) != at:
                raise Invalid(f"{place}: two columns hold {quoted(cell)}; rename or delete one")
        if "action" in self.required and (ticks := [at for role, at in found.items() if role.startswith("action:")]):
            found.setdefault("action", ticks[0])
        return found


def wanted_columns(essential: tuple[str, ...], vocabulary: Vocabulary, reading: Reading) -> WantedColumns:
    """A header that the reading names must be there. One that is usual for the cohort is used if it is there."""
    named, own = _own_headers(essential, vocabulary)
    names = {role: role for role in own} | {role: name for each in named.values() for role, name in each.items()}
    given, usual = (
        {role_key(role): header for role, header in each.items()} for each in (reading.columns, vocabulary.usual)
    )
    if "outcome" in given and given.setdefault("state", given["outcome"]) != given.pop("outcome"):
        raise Invalid("column: the outcome takes the place of the state; name one of the two")
    usual = {
        role: header for role, header in usual.items() if header_key(header) not in map(header_key, given.values())
    }
    per_action = _PER_ACTION[essential] if vocabulary.actions != () else ()
    known = {"outcome", *map(role_key, names.values())}
    for role in [role for role in reading.columns if role_key(role) not in known]:
        if not ((found := PER_ACTION.fullmatch(role)) and found[1] in per_action):
            roles = listed([*names.values(), *["outcome"] * (essential == HISTORY)], 60)
            raise Invalid(f"column: there is no role {quoted(role)}; the roles are {roles}", allowed=[*names.values()])
        names[role] = role
    taken = {name.lower() for each in named.values() for name in each.values()}
    headers: dict[str, list[str]] = {}
    for role, name in names.items():
        # A feature, a detail or a label keeps its column from a role that few files have.
        if role in _RARE and role in taken and (role, essential) != ("eligible", SHEET):
            continue
        remembered = usual.get(role_key(name)) or (usual.get("outcome") if (role, essential) in _OUTCOMES else None)
        if (
            candidates := [given[role_key(name)]]
            if role_key(name) in given
            else [*filter(None, [remembered]), *own[role]]
        ):
            headers[role] = candidates
    return (HistoryColumns if essential == HISTORY else WantedColumns)(
        headers,
        required=[role for role in headers if role in essential or role_key(names[role]) in given],
        essential=essential,
        features=named["feature"],
        most_cells={"arm": 2 * limits.MAX_ARMS} | ({} if reading.bands else {"state": 32 * limits.MAX_STATES}),
        keeps_others=essential == SHEET,
        shared=[*named["detail"], *named["label"]],
        as_shown=[*named["detail"], *[OTHERS] * (essential == SHEET)],
        details=named["detail"],
        labels=named["label"],
        per_action=per_action,
    )


def role_key(role: str) -> str:
    return as_read(role) if PER_ACTION.fullmatch(role.lower()) else role.lower()


def _own_headers(
    essential: tuple[str, ...], vocabulary: Vocabulary
) -> tuple[dict[str, dict[str, str]], dict[str, list[str]]]:
    """The roles of the cohort's features, details and labels, with their names; and each role's headers."""
    has_facts, actions = essential != CORRECTIONS, vocabulary.actions
    own = {role: [role] for role in (*essential, *_EXTRAS[essential], *("weight", "barred") * has_facts)}
    for role, alias in (("eligible", "is_eligible"), ("state", "outcome"), ("action", "was_activated")):
        if role in own and (role == "eligible" or role in essential):
            own[role].append(alias)
    # A year is as likely that of a birth, a weight a body's, and someone who is retired a pensioner.
    for role in ("year", "slot", *("weight", "barred") * (not actions), *["retired"] * (essential != REGISTER)):
        own |= {role: []} if role in own else {}
    kinds = {"feature": vocabulary.features, "label": vocabulary.labels, "detail": vocabulary.details}
    named = {kind: {_role_of(kind, name): name for name in names if has_facts} for kind, names in kinds.items()}
    own |= {role: [f"{kind}:{name}", name] for kind, each in named.items() for role, name in each.items()}
    for kind in _PER_ACTION[essential]:
        for name in actions or ():
            others = (
                [f"was_activated:{name}"] * (essential == SHEET) + [name] if kind == "action" else [f"{name} {kind}"]
            )
            own[f"{kind}:{name}"] = [f"{kind}:{name}", *others]
    return named, own


def _role_of(kind: str, name: str) -> str:
    """It cannot clash with a role such as `state`."""
    return f"{kind} {quoted(name)}" if quoted(name) == f'"{name}"' else f"{kind} {name!a}"


@dataclass(frozen=True)
class HistoryColumns(WantedColumns):
    """A history has a step column, or else a state column for each period, such as state_1 and state_2."""

    def fit(self, cells: Cells) -> int:
        fit = super().fit(cells)
        if fit and fit < len(self.required) and (by_period := self._by_period(cells)):
            roles = {role.partition(PERIOD_MARK)[0] for role in by_period} | {"step"}
            rest = Wanted(self.headers, [role for role in self.required if role not in roles])
            return rest.fit(cells) + len(roles.intersection(self.required))
        return fit

    def positions(self, cells: Cells, place: str) -> dict[str, int]:
        found = super().positions(cells, place)
        if "step" not in found and (by_period := self._by_period(cells)):
            return {role: at for role, at in found.items() if role not in ("state", "action", "stop")} | by_period
        is_exported, free = (
            set(EXPORTED) <= set(cells),
            [each for each in enumerate(cells) if each[0] not in found.values()],
        )
        found |= {cell: at for at, cell in free if cell and REWARD.fullmatch(cell)}
        found |= {cell: at for at, cell in free if is_exported and cell in ("date", "weight", "barred") and cell}
        return found

    def locate(self, cells: Cells, place: str) -> Header:
        found = self.positions(cells, place)
        by_period = [role for role in found if role.startswith(f"state{PERIOD_MARK}")]
        if by_period:
            spread = {role.partition(PERIOD_MARK)[0] for role in found if PERIOD_MARK in role} | {"step"}
            Wanted(self.headers, [role for role in self.required if role not in spread]).locate(cells, place)
            return Header(cells, found, ["arm", by_period[0]])
        if "step" not in found and len(self._labelled("state", cells)) > 1:
            message = (
                f"{place}: there is a state column for each period, but no action column such as action_1. If those "
                "start with another word, give it as the action's header"
            )
            raise refused(remark("no_column", message, Ask(option="column", role="action"), role="action"))
        if "step" not in found and sum(bool(_period_shape(cell or "")) for cell in cells) > max(2, len(cells) / 2):
            message = (
                f"{place}: there seems to be a column for each period. Such a table needs a state and an action "
                "column for each, as in state_1, action_1, state_2, action_2. Nothing can be learned without the "
                "actions. If the columns start with other words, give those as the state's and the action's headers"
            )
            raise refused(remark("no_column", message, Ask(option="column", role="state"), role="state"))
        if [role for role in self.required if role not in found] == ["action"] and self.headers["action"][
            0
        ] == "action":
            raise self.lacking(
                "action",
                f'{place}: no column is called "action"; the header has {listed([*filter(None, cells)])}. If the file '
                "has only the arms that were chosen, rows for resting arms are needed too, to show what an action adds",
            )
        return super().locate(cells, place)

    def _by_period(self, cells: Cells) -> dict[str, int]:
        found = {role: self._labelled(role, cells) for role in _BY_PERIOD if role in self.headers}
        # A label must look like those that have both columns, which sets state_date_1 aside.
        shapes = Counter(_period_shape(label) for label in found["state"] if label in found["action"])
        labels = [label for label in found["state"] if _period_shape(label) in shapes]
        if len(labels) < 2:
            return {}
        return {
            f"{role}{PERIOD_MARK}{label}": at[label] for role, at in found.items() for label in labels if label in at
        }

    def _labelled(self, role: str, cells: Cells) -> dict[str, int]:
        """The columns whose header is the role's with a period before or after it, by that period."""
        for header in self.headers[role]:
            stem = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", folded(header))))
            pattern = re.compile(rf"{stem}[\W_]*(.+?)[\W_]*|[\W_]*(.+?)[\W_]*{stem}\W*")
            matches = ((pattern.fullmatch(folded((cell or "")[:100])), at) for at, cell in enumerate(cells))
            labels = [(match[1] or match[2], at) for match, at in matches if match]
            if labels := [(label, at) for label, at in labels if _period_shape(label)]:
                if len(dict(labels)) < len(labels):
                    twice = Counter(label for label, _ in labels).most_common(1)[0][0]
                    raise Invalid(f"two columns hold the {role} of period {quoted(twice)}; rename or delete one")
                return dict(labels)
        return {}


def _period_shape(label: str) -> str:
    """The same for week_1 and week_12; empty if the text holds no period."""
    parts = re.findall(r"[0-9]+|[^\W0-9_]+", folded(label[:100]))
    shape = ["#" if part.isdigit() or part in MONTHS or part == "baseline" else part for part in parts]
    return " ".join(shape) if "#" in shape else ""


def is_export(table: Table) -> bool:
    return table.headers.get("step") == "step" and set(EXPORTED) <= {*table.ignored, *table.headers.values()}


def used_headers(table: Table, wanted: WantedColumns) -> dict[str, str]:
    """For the receipt: by the names that users give the roles."""
    plain = {role for role in table.headers if wanted.name_of(role) == role}
    return {
        role if wanted.name_of(role) in plain else wanted.name_of(role): header
        for role, header in table.headers.items()
    }
