"""A plain model of all that a cohort has acknowledged. It shares no code with the service."""

from collections import defaultdict
from dataclasses import dataclass, field

ABSENT, REST = "(absent)", "rest"
FLAGS = ("opted_out", "retired")


@dataclass
class Row:
    """One person at one step."""

    state: str | None = ABSENT
    eligible: bool = True
    listed: str = REST
    corrected: str | None = None  # the action, as a correction gave it
    reported: str | None = None  # the action, as the following step has it
    is_amended: bool = False

    @property
    def done(self):
        return self.reported or self.corrected or self.listed


@dataclass
class Word:
    """One lasting fact, as it was said at a step or before it."""

    step: int
    field: str
    value: object
    is_voidable: bool


@dataclass(eq=False)
class Person:
    name: str
    joined: int
    is_pinned: bool = False  # spoken of outside a step, so that no void takes them away
    rows: dict = field(default_factory=lambda: defaultdict(Row))
    words: list = field(default_factory=list)

    def facts(self, step=10**9):
        return {word.field: word.value for word in self.words if word.step <= step}

    def is_off(self):
        return any(self.facts().get(flag) for flag in FLAGS)

    def hear(self, entry, step, is_voidable):
        for name, value in entry.items():
            if name not in ("arm", "state", "eligible", "was_activated"):
                by_cell = name in ("features", "costs", "details", "labels")
                for place, cell in (
                    {f"{name}.{key}": each for key, each in value.items()}.items() if by_cell else [(name, value)]
                ):
                    self.words.append(Word(step, place, None if cell == "" else cell, is_voidable))


class Ledger:
    def __init__(self):
        self.step, self.people, self.voided = 0, [], []  # each void is a list of [name, person or None]

    def find(self, name):
        return next((person for person in self.people if person.name == name), None)

    def take_step(self, observations, listed):
        self.step += 1
        for entry in observations:
            is_new = not self.find(entry["arm"])
            person = self._known(entry["arm"], self.step)
            person.hear(entry, self.step, is_voidable=True)
            for word in person.words if is_new else ():  # one who outlasts the void keeps their name and phone
                word.is_voidable = not word.field.startswith("details")
            if not person.facts().get("retired"):
                person.rows[self.step] = Row(entry["state"], entry.get("eligible", True))
            person.rows[self.step - 1].reported = entry.get("was_activated")
        for person in self.people:
            row, previous = person.rows[self.step], person.rows[self.step - 1]
            row.listed, previous.reported = listed.get(person.name, REST), previous.done
            row.eligible &= not person.facts().get("opted_out")

    def register(self, entries):
        for entry in entries:
            person = self._known(entry["arm"], self.step + 1)
            was_off, person.is_pinned = person.is_off(), True
            person.hear(entry, self.step + 1, is_voidable=False)
            if person.is_off() and not was_off:
                self._strike_off(person)

    def correct(self, step, arm, **news):
        row = self.find(arm).rows[step]
        if news.get("state", row.state) != row.state:
            row.state, row.is_amended = news["state"], True
        if news.get("action", row.done) != row.done:
            row.corrected, row.reported, row.is_amended = (
                news["action"],
                news["action"] if step < self.step else None,
                True,
            )

    def void(self, posted):
        """`posted` are the names that the audit kept of the step."""
        self.voided.append([[name, self.find(name)] for name in posted])
        for person in [*self.people]:
            person.rows.pop(self.step, None)
            person.rows[self.step - 1].reported = None
            person.words = [word for word in person.words if not (word.is_voidable and word.step == self.step)]
            for word in person.words:
                word.step = min(word.step, self.step)
            person.joined = min(person.joined, self.step)
            if person.joined == self.step and not (person.is_pinned or any(r.is_amended for r in person.rows.values())):
                self.people.remove(person)
                self._hand_over(person, None)
        self.step -= 1

    def rename(self, arm, name):
        person = self.find(arm)
        person.name, person.is_pinned = name, True
        self._claim(person)

    def can_merge(self, *names):
        for rows in zip(
            *([self.find(name).rows[step] for step in range(1, self.step + 1)] for name in names), strict=True
        ):
            if len({row.state for row in rows} - {ABSENT, None}) > 1 or len({row.done for row in rows} - {REST}) > 1:
                return False
        return True

    def merge(self, arm, into):
        other, named = self.find(arm), self.find(into)
        first, second = sorted([other, named], key=self.people.index)
        facts = {name: value for person in (other, named) for name, value in person.facts().items() if value}
        flags = {"retired": bool(named.facts().get("retired")), "opted_out": bool(facts.get("opted_out"))}
        for person in (first, second):
            if any(flags.values()) and not person.is_off():
                self._strike_off(person)
        gaps = {
            name: value for name, value in facts.items() if name.startswith("details") and not named.facts().get(name)
        }
        other.words = [word for word in other.words if not word.field.startswith("details")]
        first.words = sorted([*second.words, *first.words], key=lambda word: word.step)
        first.words += [Word(self.step + 1, name, value, False) for name, value in (gaps | flags).items()]
        for step in range(1, self.step + 1):
            first.rows[step] = _joined(first.rows[step], second.rows[step])
        first.name, first.is_pinned = into, True
        self.people.remove(second)
        self._hand_over(second, first)

    def erase(self, arm):
        self.people.remove(person := self.find(arm))
        self.voided = [[entry for entry in entries if entry[1] is not person] for entries in self.voided]

    def history(self):
        """The export's rows, by step and name."""
        return {
            (step, person.name): {
                "state": row.state,
                "action": row.done,
                "decided": row.listed,
                "eligible": row.eligible,
            }
            | person.facts(step)
            for person in self.people
            for step, row in person.rows.items()
            if row.state != ABSENT
        }

    def _known(self, name, step):
        if not self.find(name):
            self.people.append(Person(name, step))
            self._claim(self.people[-1])
        return self.find(name)

    def _strike_off(self, person):
        row = person.rows[self.step]
        if row.listed != REST and row.corrected is None:
            row.corrected, row.is_amended = REST, True

    def _claim(self, person):
        for entry in (entry for entries in self.voided for entry in entries if entry == [person.name, None]):
            entry[1] = person

    def _hand_over(self, person, heir):
        for entry in (entry for entries in self.voided for entry in entries if entry[1] is person):
            entry[1] = heir


def _joined(*rows):
    def either(actions):
        return next((action for action in actions if action != REST), REST)

    present, listed = [row for row in rows if row.state != ABSENT], either(row.listed for row in rows)
    return Row(
        next((row.state for row in present if row.state), None if present else ABSENT),
        listed != REST or all(row.eligible for row in present),
        listed,
        either(row.corrected or row.listed for row in rows) if any(row.corrected for row in rows) else None,
        either(row.reported or REST for row in rows) if any(row.reported for row in rows) else None,
        any(row.is_amended for row in rows),
    )
