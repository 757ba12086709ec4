"""The named worlds. No policy is tuned on the held-out ones, which have families and memories that the others lack."""

from nswhittle.core.worlds.spec import WorldSpec

TUNING_WORLDS = {
    "personas": WorldSpec("personas"),
    "personas-switch": WorldSpec("personas", "per-arm", states=3, arms=240, budget=36, changes=2),
    "personas-upheaval": WorldSpec("personas", "abrupt", arms=300, budget=24, change="both"),
    "adherence-seasons": WorldSpec("adherence", "periodic", arms=150, budget=30, steps=300, changes=4),
    "adherence-small": WorldSpec("adherence", states=3, arms=20, budget=4, steps=400),
    "scattered-slide": WorldSpec("scattered", "gradual", arms=160, budget=16),
    "backfire-flip": WorldSpec("backfire", "abrupt", arms=120, budget=48, steps=300, changes=2),
    "rare": WorldSpec("rare", arms=300, budget=12, steps=300),
    "ladder-shift": WorldSpec("ladder", "abrupt", states=6, arms=150, budget=15, change="population"),
    "ladder-long": WorldSpec("ladder", "gradual", states=12, arms=100, budget=20, steps=200),
    "wear-costly": WorldSpec("wear", "per-arm", states=4, arms=120, budget=30, cost=0.5),
    "wear-fleet": WorldSpec("wear", "gradual", states=8, arms=150, budget=9, steps=200, change="both"),
    "tiring": WorldSpec("adherence", "per-arm", arms=240, budget=30, steps=180, memory="fatigue"),
    "second-call": WorldSpec("personas", "gradual", budget=30, steps=180, memory="follow-up"),
    "slow-repairs": WorldSpec("wear", states=4, arms=150, budget=15, steps=180, memory="delay"),
    "lingering": WorldSpec("personas", "abrupt", states=3, steps=180, memory="afterglow"),
    "overdosed": WorldSpec("backfire", "per-arm", steps=180, memory="tolerance"),
    "routines": WorldSpec("adherence", "periodic", budget=24, steps=180, changes=2, memory="habit"),
    "surveys": WorldSpec("wear", "gradual", states=4, arms=150, budget=20, steps=180, found_on_activation=True),
    "voicemail": WorldSpec("personas", steps=180, missing=0.25, silent=0.2, memory="fatigue"),
    "last-straw": WorldSpec("adherence", arms=200, budget=30, steps=180, memory="burnout"),
    "leaning": WorldSpec("personas", states=3, budget=40, steps=180, memory="crutch"),
}

HELD_OUT_WORLDS = {
    "backlog-surge": WorldSpec("backlog", "abrupt", states=7, arms=120, budget=12, changes=2, change="population"),
    "funnel-switch": WorldSpec("funnel", "per-arm", states=4, arms=200, budget=20, steps=300),
    "harvest-seasons": WorldSpec("harvest", "periodic", states=3, arms=100, budget=20, steps=300, changes=3),
    "tangle-slide": WorldSpec("tangle", "gradual", states=5, arms=200, budget=50),
    "backfire-costly": WorldSpec("backfire", "gradual", states=3, arms=60, budget=18, steps=300, cost=0.2),
    "adherence-large": WorldSpec("adherence", "per-arm", arms=5000, budget=100, steps=150),
    "nagging": WorldSpec("scattered", "per-arm", budget=30, steps=180, memory="irritation"),
    "borrowed-time": WorldSpec("backlog", "abrupt", states=5, arms=150, steps=180, memory="rebound"),
    "streaks": WorldSpec("rare", "gradual", states=3, arms=300, budget=24, steps=180, memory="momentum"),
    "door-to-door": WorldSpec(
        "adherence", steps=180, budget=30, found_on_activation=True, silent=0.1, memory="fatigue"
    ),
    "crying-wolf": WorldSpec("adherence", "gradual", budget=50, steps=180, memory="false-alarm"),
}

WORLDS = TUNING_WORLDS | HELD_OUT_WORLDS  # with one action, so that every policy can run in them

TUNING_MENU_WORLDS = {
    "helpline": WorldSpec("adherence", budget=120, steps=150, menu="tiers"),
    "right-offer": WorldSpec("adherence", "per-arm", arms=240, budget=150, steps=150, features=2, menu="tastes"),
    "shelf-warmers": WorldSpec("personas", "abrupt", budget=80, steps=180, change="population", menu="duds"),
    "roads": WorldSpec("wear", states=5, arms=150, budget=90, steps=100, menu="works"),
    "warm-lead": WorldSpec("personas", budget=150, steps=150, memory="foot-in-the-door", menu="tiers"),
    "worn-thin": WorldSpec(
        "ladder", states=4, arms=150, budget=80, steps=150, missing=0.2, memory="burnout", menu="tastes"
    ),
}

HELD_OUT_MENU_WORLDS = {
    "clinic": WorldSpec("scattered", "gradual", states=3, budget=45, steps=150, menu="crews"),
    "far-farms": WorldSpec("backlog", "per-arm", states=5, arms=150, budget=70, steps=150, menu="mileage"),
    "spoilt": WorldSpec("rare", arms=240, budget=100, steps=150, memory="spoiling", menu="tiers"),
}

MENU_WORLDS = TUNING_MENU_WORLDS | HELD_OUT_MENU_WORLDS  # with several actions and a budget of money
NAMED_WORLDS = WORLDS | MENU_WORLDS
