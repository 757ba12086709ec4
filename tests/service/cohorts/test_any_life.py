"""Random steps, registrations, corrections, voids, merges, erasures and changes of settings, against a plain model."""

import io
import itertools
import random

import polars as pl
import pytest
from cohorts import create, everything_in_sql, post, problem
from ledger import REST, Ledger
from serving import stores_of

from nswhittle.service.cohorts.learners.verification import verify_cohort

SETTINGS = {
    "policy": {"kind": "round-robin"},
    "features": ["age", "visits"],
    "details": ["Name", "Phone"],
    "labels": ["language", "home"],
}
ACTIONS = {"text": {"cost": 0.5, "cap": 1}, "call": {"cost": 1.25}}
WORKERS = {"Asha": {"capacity": 2, "serves": {"language": ["Urdu", ""]}}, "Ben": {"capacity": 1}}


class Life:
    """Does each thing to the service and to the model."""

    def __init__(self, api, seed):
        self.api, self.random, self.model, self.numbers = api, random.Random(seed), Ledger(), itertools.count(1000)
        self.name, self.states, self.actions = f"life-{seed}", ["lapsed", "engaged"], dict(ACTIONS) if seed % 2 else {}
        self.path = create(api, self.name, actions=self.actions, **SETTINGS)
        self.requests, self.free_names, self.done_as = {}, [], {}

    def live(self, moments):
        things = [self.step] * 7 + [self.register, self.correct, self.merge, self.void] * 2
        things += [self.flag, self.rename, self.erase, self.change, self.retry]
        for moment in range(moments):
            is_young = len(self.model.people) < 2 or not self.model.step
            self.random.choice([self.step, self.register] if is_young else things)()
            if moment % 4 == 0:
                self.check()
        self.check()

    def step(self):
        names = [person.name for person in self.model.people if self.chance(0.6)] + self.newcomers()
        rows = [self.entry(name) | {"state": self.random.choice([*self.states, None])} for name in names]
        for row in rows:
            row |= {"eligible": False} if self.chance(0.15) else {}
            row |= {"was_activated": self.action()} if self.chance(0.2) else {}
        request = {"step": self.model.step + 1, "observations": [self.sent(row) for row in rows]}
        request |= {"workers": WORKERS} if self.chance(0.2) else {}
        decision = post(self.api, self.path, request)
        actions = decision.get("actions") or ["call"] * len(decision["activate"])
        self.model.take_step(rows, dict(zip(decision["activate"], actions, strict=True)))
        self.requests[self.model.step] = request
        assert not any(self.model.find(name).is_off() for name in decision["activate"])

    def register(self):
        entries = [self.entry(name) for name in [*{self.someone()} - {None}, *self.newcomers()]]
        self.ask("POST", "/register", {"arms": entries})
        self.model.register(entries)

    def flag(self):
        change, arm = {self.random.choice(["retired", "opted_out"]): self.chance(0.6)}, self.someone()
        self.ask("PATCH", f"/arms/{arm}", change)
        self.model.register([{"arm": arm} | change])

    def correct(self):
        news = {"state": self.random.choice([*self.states, None]), "action": self.action()}
        correction = dict(self.random.sample(list(news.items()), self.random.randint(1, 2)))
        correction |= {"step": self.random.randint(1, self.model.step), "arm": self.someone()}
        self.ask("POST", "/corrections", {"corrections": [self.sent(correction)]})
        self.model.correct(**correction)

    def void(self):
        self.ask("DELETE", f"/steps/{self.model.step}")
        before = {person.name for person in self.model.people}
        self.model.void(self.api.get(f"{self.path}/steps/{self.model.step}/voided").json()[-1]["observations"]["arm"])
        self.requests.pop(self.model.step + 1, None)
        self.free_names += sorted(before - {person.name for person in self.model.people})

    def rename(self):
        arm, name = self.someone(), self.new_name()
        self.ask("PATCH", f"/arms/{arm}", {"name": name})
        self.model.rename(arm, name)
        self.free_names.append(arm)

    def merge(self):
        pairs = list(itertools.permutations([person.name for person in self.model.people], 2))
        arm, into = self.random.choice(
            [pair for pair in pairs if self.model.can_merge(*pair) or self.chance(0.1)] or pairs
        )
        response = self.api.patch(f"{self.path}/arms/{arm}", json={"name": into, "merge": True})
        if not self.model.can_merge(arm, into):
            assert "cannot be merged" in problem(response, 409)["detail"]
            return
        assert response.is_success, response.text
        self.model.merge(arm, into)
        self.free_names.append(arm)

    def erase(self):
        person = self.model.find(self.someone())
        secrets = [word.value for word in person.words if str(word.value).startswith("secret")]
        self.ask("DELETE", f"/arms/{person.name}")
        self.model.erase(person.name)
        self.requests, stored = {}, everything_in_sql(self.api)
        assert not [secret for secret in secrets if secret.encode() in stored]

    def change(self):
        changes = [
            {"budget": self.random.randint(1, 5)},
            {"rules": {"cooldown": self.random.randint(0, 1), "exploration_share": 0.3, "one_per": "language"}},
            {"workers": self.random.choice([WORKERS, None])},
            {"states": [*self.states[:2], "closed"], "rewards": {"closed": 0}},
        ]
        if self.actions:
            changes += [
                {"actions": {"call": {"cost": self.random.choice([1, 2.5])}}},
                {"actions": {"visit": {"cost": 2}}},
            ]
        else:
            changes += [{"actions": ACTIONS, "past_action": "call", "budget": 3}] * 3
        cohort = self.ask("PATCH", "", self.random.choice(changes)).json()
        self.states, self.actions = cohort["states"], cohort.get("actions", {})

    def retry(self):
        if self.requests:
            response = self.api.post(f"{self.path}/steps", json=self.random.choice(list(self.requests.values())))
            assert response.status_code == 200, response.text

    def check(self):
        table = pl.read_parquet(io.BytesIO(self.ask("GET", "/trace?format=parquet").content))
        exported = {(row["step"], row["arm"]): row for row in table.to_dicts() if row["arm"]}
        history = self.model.history()
        assert exported.keys() >= history.keys()
        for step, arm in exported.keys() - history.keys():  # absent, but corrected to have been activated
            row = self.model.find(arm).rows[step]
            assert (exported[step, arm]["state"], row.is_amended, row.done != REST) == (None, True, True)
        for place, facts in history.items():
            expected = self.as_exported(facts)
            assert {name: exported[place].get(name, _UNSET.get(name)) for name in expected} == expected, place
        arms = [arm for flag in "01" for arm in self.ask("GET", f"/arms?retired={flag}").json()["items"]]
        assert {arm["arm"]: _as_shown(arm) for arm in arms} == {
            person.name: {name: person.facts().get(name) or None for name in _SHOWN} for person in self.model.people
        }
        assert self.ask("GET", "").json()["arm_count"] == sum(not arm["retired"] for arm in arms)
        voided = stores_of(self.api).audit.voided(stores_of(self.api).audit.cohort(self.name))
        assert [view.observations["arm"] for view in voided] == [
            [name for name, _ in each] for each in self.model.voided
        ]

    def as_exported(self, facts):
        row = {name: facts.get(name) for name in ("state", "eligible", "group")} | {"weight": facts.get("weight", 1)}
        row |= {name: facts[name] if self.actions else int(facts[name] != REST) for name in ("action", "decided")}
        row |= {name: facts.get(f"{kind}.{name}") for kind in ("features", "labels") for name in SETTINGS[kind]}
        costs = {f"cost:{name}": facts.get(f"costs.{name}") for name in self.actions}
        row |= {name: cost for name, cost in costs.items() if cost != "usual"}
        row["barred"] = ";".join(name for name in self.actions if name in facts.get("barred", ())) or "none"
        return row | {"reward:engaged:rest": facts.get("rewards", {}).get("engaged")}

    def entry(self, name):
        pick, number = self.random.choice, next(self.numbers)
        facts = {
            "group": pick(["north", "south"]),
            "features": {pick(SETTINGS["features"]): pick([1, 2])},
            "rewards": dict.fromkeys(self.states, 0) | {"engaged": pick([2, 3])},
            "weight": pick([1, 2]),
            "details": {pick(SETTINGS["details"]): pick([f"secret-{number}", f"secret-{number}", ""])},
            "labels": pick([{"language": pick(["Urdu", "Hindi", ""])}, {"home": f"secret-home-{number}"}]),
        }
        if self.actions:
            facts |= {"costs": {pick(list(self.actions)): pick([0, 0.75, "usual"])}, "barred": pick([[], ["call"]])}
        flags = {flag: self.chance(0.4) for flag in ("opted_out", "retired") if self.chance(0.1)}
        return {"arm": name} | {field: value for field, value in facts.items() if self.chance(0.4)} | flags

    def sent(self, row):
        """A cohort with one action says only yes or no. The model calls that action what it will later be called."""
        names = () if self.actions else row.keys() & {"action", "was_activated"}
        return row | {name: row[name] != REST for name in names}

    def action(self):
        return self.random.choice([REST, *(self.actions or ["call"])])

    def newcomers(self):
        return [self.new_name() for _ in range(self.random.choice([0, 1, 2]) if len(self.model.people) < 7 else 0)]

    def new_name(self):
        return self.free_names.pop() if self.free_names and self.chance(0.5) else f"p{next(self.numbers)}"

    def someone(self):
        return self.random.choice(self.model.people).name if self.model.people else None

    def chance(self, share):
        return self.random.random() < share

    def ask(self, method, part, body=None):
        response = self.api.request(method, self.path + part, json=body)
        assert response.is_success, response.text
        return response


_UNSET = {"weight": 1, "barred": "none"}
_SHOWN = [
    "group",
    "retired",
    "opted_out",
    *(f"{kind}.{name}" for kind in ("details", "labels") for name in SETTINGS[kind]),
]


def _as_shown(arm):
    flat = arm | {f"{kind}.{name}": text for kind in ("details", "labels") for name, text in arm[kind].items()}
    return {name: flat[name] or None for name in _SHOWN}


def check_life(api, seed, moments):
    life = Life(api, seed)
    life.live(moments)
    result = verify_cohort(stores_of(api), life.name)
    assert result.sound, str(result)

    copy = f"{life.path}-copy"
    assert api.put(f"{copy}/archive", content=life.ask("GET", "/archive").content).status_code == 201
    request = {"observations": [{"arm": person.name, "state": "lapsed"} for person in life.model.people]}
    assert post(api, copy, request) | {"cohort": life.name} == post(api, life.path, request)
    for part in ("/trace", "/arms"):
        assert api.get(copy + part).content == api.get(life.path + part).content
    for path in (life.path, copy):
        api.delete(path).raise_for_status()


@pytest.mark.parametrize("seed", range(2))
def test_a_cohort_holds_just_what_it_acknowledged(api, seed):
    check_life(api, seed, moments=60)
