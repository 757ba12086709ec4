"""An explanation says what activating changes, in the cohort's words."""

import pytest
from cohorts import create, take

from nswhittle.service.cohorts.explaining.explanation import _change
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.views import Forecast


def test_explanation_gives_the_forecast_in_the_cohorts_words(embedded_api):
    path = create(embedded_api, words={"arm": "patient", "activation": "call", "step": "week"})
    moves = [(step, arm, (step + arm) % 3 == 0, (step + arm) % 3 == 1) for step in range(20) for arm in range(12)]
    lines = [f"{step},a{arm},{'engaged' if well else 'lapsed'},{called:d}" for step, arm, called, well in moves]
    embedded_api.post(f"{path}/trace", content="\n".join(["step,arm,state,action", *lines]))
    first = take(embedded_api, path, [21])[0]["activate"][0]
    arm = embedded_api.get(f"{path}/arms/{first}").json()
    chances = [arm["forecast"][action]["engaged"] for action in ("rest", "activate")]
    rested, called = ("under 1%" if each < 0.005 else "over 99%" if each > 0.995 else f"{each:.0%}" for each in chances)
    assert arm["explanation"].startswith("Chosen for week 21: this patient ranks 1, with room for 3 calls.")
    assert f"A call now raises the chance of being engaged next week from {rested} to {called}" in arm["explanation"]


@pytest.mark.parametrize(
    ("activate", "sentence"),
    [
        ([0.3, 0.6, 0.1], "An activation now lowers the chance of being good at the next step from 20% to 10%"),
        ([0.0, 0.8, 0.2], 'lowers the chance of being in the state "0-5" at the next step from 30% to under 1%'),
        ([0.3, 0.5, 0.2], "makes no known difference to the chance of being good at the next step, which is 20%."),
    ],
)
def test_sentence_speaks_of_the_end_that_moves(activate, sentence):
    rewards = {"0-5": 0, "fair": 1, "good": 2}
    settings = CohortSettings(states=list(rewards), rewards=rewards, budget=1)
    rest, activate = (dict(zip(rewards, row, strict=True)) for row in ([0.3, 0.5, 0.2], activate))
    assert sentence in _change(Forecast(rest=rest, activate=activate), settings, list(settings.rewards.values()))
