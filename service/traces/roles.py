"""Which column plays which role, and which unread columns were probably meant to play one."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher

from nswhittle.service.errors import Invalid
from nswhittle.service.files import limits
from nswhittle.service.files.headers import Cells, Header, Wanted, header_key
from nswhittle.service.files.names import folded, option
from nswhittle.service.files.table import Table
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.cells import is_yes_or_no
from nswhittle.service.traces.dates import MONTHS
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.lookalikes import is_one_slip

HISTORY = ("step", "arm", "state", "action")
HISTORY_EXTRAS = ("group", "eligible", "probability", "previous_state", "stop", "year")
SHEET = ("arm", "state")
SHEET_EXTRAS = ("was_activated", "eligible", "group", "previous_state", "step")
CORRECTIONS = ("step", "arm")
CORRECTIONS_EXTRAS = ("state", "action")
REWARD = re.compile(r"reward:(.+):(rest|activate)", re.DOTALL)  # an arm's own, in a state
EXPORTED = ("decided", "reason", "index", "control")  # only a cohort's own export has these
PERIOD_MARK = "@"  # in a table with a column for each period, a role is such as state@3

_RARE = ("eligible", "probability", "previous_state", "stop", "year")
_BY_PERIOD = ("state", "action", "eligible", "probability", "previous_state")
_SYNONYMS = {
    "was_activated": r"(last|prev|previous|was|is)?(action|activated|activation|active(?<=wasactive))(taken)?",
    "eligible": r"(is)?elig(ibility)?|eligible(now|today|this.*|flag|yn)",
}
# A file is read rightly without these, only with less learned from it.
_HINTS = {
    "previous_state": r"(prev|prior|last|found)state|state(before|found|prev|previous)",
    "probability": r"prob|propensity(score)?|(action|treatment|randomi[sz]ation)prob(ability)?",
}
_MOST_WARNED = 10


def feature_role(name: str) -> str:
    """A feature's role, which cannot clash with one such as `state`."""
    return f"feature {quoted(name)}" if quoted(name) == f'"{name}"' else f"feature {name!a}"


def wanted_columns(
    essential: Sequence[str],
    optional: Sequence[str],
    features: Sequence[str],
    reading: Reading,
    usual: Mapping[str, str],
) -> Wanted:
    """A header that the reading names must be there. One that is `usual` for the cohort is used if it is there."""
    names = {role: role for role in (*essential, *optional)} | {feature_role(name): name for name in features}
    given = {role.lower(): header for role, header in reading.columns.items()}
    if "outcome" in given and given.setdefault("state", given["outcome"]) != given.pop("outcome"):
        raise Invalid("column: the outcome takes the place of the state; name one of the two")
    if stray := [role for role in given if role not in map(str.lower, names.values())]:
        roles = listed([*names.values(), "outcome"], 40)
        raise Invalid(f"column: there is no role {quoted(stray[0])}; the roles are {roles}", allowed=[*names.values()])
    headers: dict[str, list[str]] = {}
    aliases = {"eligible": ["is_eligible"], "state": ["outcome"] * ("state" in essential)}
    aliases["action"] = ["was_activated"] * ("action" in essential)
    for role, name in names.items():
        # A feature keeps its column from a role that few files have.
        if role in _RARE and role in map(str.lower, features) and (role, essential) != ("eligible", SHEET):
            continue
        if name.lower() in given:
            headers[role] = [given[name.lower()]]
            continue
        remembered = usual.get(name.lower()) or (usual.get("outcome") if role == "state" else None)
        # A column called year is as likely a year of birth, so it is read only when it is named.
        own = [] if role == "year" else [name, *aliases.get(role, ())] if role == name else [f"feature:{name}", name]
        if candidates := [*filter(None, [remembered]), *own]:
            headers[role] = candidates
    required = [role for role in headers if role in essential or names[role].lower() in given]
    most_cells = {"arm": 2 * limits.MAX_ARMS} | ({} if reading.bands else {"state": 32 * limits.MAX_STATES})
    return Wanted(headers, required, essential, {feature_role(name): name for name in features}, most_cells)


@dataclass(frozen=True)
class HistoryColumns(Wanted):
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
        found |= {cell: at for at, cell in enumerate(cells) if cell and REWARD.fullmatch(cell)}
        if "date" in cells and set(EXPORTED) <= set(cells) and cells.index("date") not in found.values():
            found["date"] = cells.index("date")
        return found

    def locate(self, cells: Cells, place: str) -> Header:
        found = self.positions(cells, place)
        by_period = [role for role in found if role.startswith(f"state{PERIOD_MARK}")]
        if by_period:
            spread = {role.partition(PERIOD_MARK)[0] for role in found if PERIOD_MARK in role} | {"step"}
            Wanted(self.headers, [role for role in self.required if role not in spread]).locate(cells, place)
            return Header(cells, found, ["arm", by_period[0]])
        if "step" not in found and len(self._labelled("state", cells)) > 1:
            raise Invalid(
                f"{place}: there is a state column for each period, but no action column such as action_1. If those "
                f"start with another word, give it with {option('column', 'action=WORD')}"
            )
        if "step" not in found and sum(bool(_period_shape(cell or "")) for cell in cells) > max(2, len(cells) / 2):
            raise Invalid(
                f"{place}: there seems to be a column for each period. Such a table needs a state and an action "
                "column for each, as in state_1, action_1, state_2, action_2. Nothing can be learned without the "
                "actions. If the columns start with other words, give those with "
                f"{option('column', 'state=WORD')}, and likewise for the action"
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


def used_headers(table: Table, wanted: Wanted) -> dict[str, str]:
    """For the receipt: by the names that users give the roles."""
    used = {role: header for role, header in table.headers.items() if role not in wanted.features}
    named = {role: name for role, name in wanted.features.items() if role in table.headers}
    return used | {role if name in used else name: table.headers[role] for role, name in named.items()}


def check_ignored(table: Table, wanted: Wanted, remarks: Remarks, usual: Mapping[str, str]) -> None:
    """Doubt a header that nearly names an unfilled role. Warn of other unread columns of yes and no."""
    unfilled = {role: wanted.features.get(role, role) for role in wanted.headers if role not in table}
    yes_or_no = []
    for cells in table.others:
        if cells.name not in table.ignored:
            continue
        key, is_flag = header_key(cells.name), is_yes_or_no(cells)
        role = next((role for role, name in unfilled.items() if _resembles(key, name, is_flag, usual)), None)
        if role is not None:
            message = (
                f"the column {quoted(cells.name)} would be ignored, but looks like {unfilled[role]}; "
                f"if it is, rename it to {unfilled[role]}, or name it"
            )
            remarks.doubt("header", message, column=f"{unfilled[role]}={cells.name}")
        elif is_flag and "eligible" in unfilled and "eligib" in key:
            message = (
                f"the column {quoted(cells.name)} would be ignored, but seems to say who is eligible; "
                "if it does, give a column called eligible, with yes for an arm that may be chosen"
            )
            remarks.doubt("header", message)
        elif role := next((role for role in _HINTS if role in unfilled and re.fullmatch(_HINTS[role], key)), None):
            remarks.warnings.append(f"the column {quoted(cells.name)} was ignored; if it holds the {role}, name it so")
        elif role := _near(key, table, wanted):
            remarks.warnings.append(f"the column {quoted(cells.name)} was ignored, though its header is like {role}")
        elif is_flag:
            yes_or_no.append(cells.name)
    if yes_or_no:
        verb = "holds yes and no, and was" if len(yes_or_no) == 1 else "hold yes and no, and were"
        names = listed([f'"{name}"' for name in yes_or_no], _MOST_WARNED)
        remarks.warnings.append(f"the column{'s' * (len(yes_or_no) > 1)} {names} {verb} ignored")


def _near(key: str, table: Table, wanted: Wanted) -> str | None:
    """A feature that this header nearly names, or a role that another column of the same name has taken."""
    lacking = (
        name for role, name in wanted.features.items() if role not in table and is_one_slip(key, header_key(name))
    )
    twins = (header for header in table.headers.values() if header_key(header) == key)
    return next((quoted(name) for names in (lacking, twins) for name in names), None)


def _resembles(key: str, role: str, is_flag: bool, usual: Mapping[str, str]) -> bool:
    own = header_key(role)
    if role not in ("step", "stop", "year", "state") and len(own) >= 5 and is_one_slip(key, own):
        return not any(map(str.isdigit, key + own))
    if role in ("was_activated", "eligible") and not is_flag:
        return False
    if role in ("was_activated", "eligible") and SequenceMatcher(None, key, own).ratio() >= 0.8:
        return not re.match("(is|was)?(no|in|un|de)", key)  # the opposite must not be offered as the same
    is_usual_action = role == "was_activated" and key == header_key(usual.get("action", "action"))
    return is_usual_action or (role in _SYNONYMS and bool(re.fullmatch(_SYNONYMS[role], key)))
