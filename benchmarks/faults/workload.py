"""The cohorts and batches that the clients post. Each is a function of its name and step alone."""

import random
from datetime import date, timedelta

SNAPSHOT_INTERVAL = 7
CYCLE = 20  # steps, in which each kind of change is made
REGULARS = [f"a{arm}" for arm in range(8)]  # never absent

_CALLS = {"states": ["lapsed", "engaged"], "rewards": {"lapsed": 0, "engaged": 1}, "budget": 6}
_WEAR = {"states": ["new", "worn", "broken"], "rewards": {"new": 1, "worn": [0.7, 0.6], "broken": 0}, "budget": 6}
_PAPER = {"kind": "paper", "window": 20, "widening": 0, "horizon": 1, "delta": 0.99}
_OPTED_OUT = {"opted_out": True}
_RULES = {"cooldown": 1, "longest_wait": 25, "groups": {"north": {"floor": 1}, "south": {"cap": 3}}}
_ACTIONS = {"oil": {"cost": 0.5}, "mend": {"cost": 1.25, "cap": 3}, "replace": {"cost": 3, "leads_to": "new"}}
FED = "adaptive-actions"  # its observations go through the inbox
FAMILIES = {
    FED: _WEAR
    | {
        "actions": _ACTIONS,
        "budget": 6.5,
        "workers": {"w1": {"capacity": 4}, "w2": {"actions": ["oil"]}},
    },
    "paper": _WEAR | {"policy": _PAPER, "control": {"share": 0.25}},
    "adaptive-rules": _WEAR | {"rules": _RULES | {"exploration_share": 0.2}},
    "paper-rules": _CALLS | {"policy": _PAPER, "rules": _RULES},
    "adaptive": _CALLS,
}
# A cohort of this family is changed in one way only: once it is old, its first step is corrected at every other step.
LONG, OLD_AT = "long", 27


def settings(cohort: str) -> dict:
    """A cohort is named FAMILY.SEED.NUMBER."""
    return (FAMILIES | {LONG: _WEAR})[family_of(cohort)] | {"seed": random.Random(cohort).getrandbits(32)}


def family_of(cohort: str) -> str:
    return cohort.partition(".")[0]


def steps_per_cohort(family: str) -> int:
    """Then its client creates the next."""
    return 70 if family == LONG else 2 * CYCLE


def batch(cohort: str, step: int, variant: int = 0) -> dict:
    """The step's request. In a cohort that is fed, `events` go first."""
    if family_of(cohort) == FED:
        return {"step": step, "inbox": True, "date": _date(step), "budget": 6.5 - variant / 4}
    return {"step": step, "observations": _observations(cohort, step, variant)}


def events(cohort: str, step: int) -> dict | None:
    """The last is late. The arm that is merged, renamed or erased opts out, as it stays on without reports."""
    if family_of(cohort) != FED:
        return None
    found = [
        each | {"id": f"{step} {place}", "at": f"{_date(step)}T05:00Z"} | ({} if "group" in each else _OPTED_OUT)
        for place, each in enumerate(_observations(cohort, step, 0))
    ]
    return {"observations": [*found, found[0] | {"id": f"{step} late", "at": f"{_date(step - 1)}T04:00Z"}]}


def action(cohort: str, draw: random.Random) -> str | bool:
    return draw.choice(list(actions)) if (actions := settings(cohort).get("actions")) else True


def _date(step: int) -> str:
    return str(date(2026, 1, 1) + timedelta(weeks=step - 52))


def _observations(cohort: str, step: int, variant: int) -> list[dict]:
    """An arm joins at every third step; some are absent, ineligible, or activated against the decision."""
    draw, states = random.Random(f"{cohort} {step} {variant}"), settings(cohort)["states"]
    observations = [
        {
            "arm": f"a{arm}",
            "state": draw.choices(states, [1 + (arm + place) % 4 for place in range(len(states))])[0],
            "group": ("north", "south")[arm % 2],
            "eligible": draw.random() > 0.05,
            "was_activated": action(cohort, draw) if draw.random() < 0.03 else None,
        }
        for arm in range(30 + step // 3)
        if draw.random() > 0.05 or arm < len(REGULARS)
    ]
    if step % CYCLE in (5, 7, 11):
        observations.append({"arm": extra_arm(step), "state": draw.choice(states), "eligible": False})
    return observations


def extra_arm(step: int) -> str:
    """It is at that one step, and is then merged, renamed or erased."""
    return f"guest of step {step}"
