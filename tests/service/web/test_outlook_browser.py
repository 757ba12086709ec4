"""An outlook in Chromium, from its form to its report, against the real command."""

import numpy as np
import pytest
from browsing import CHROMIUM, PHONE, Person, chromium
from playwright.sync_api import expect

from nswhittle import Client

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH")]

POOR = "<img src=x> poor"


def test_planner_gets_from_a_goal_to_a_budget_and_a_report_on_a_phone(service_url):
    actions = {"repair": {"cost": 1250.5, "only_in": [POOR], "leads_to": "good"}}
    settings = {"states": [POOR, "good"], "rewards": {POOR: 0, "good": 1}, "budget": 5002, "actions": actions}
    with Client(service_url) as client:
        client.create_cohort(
            "spans", **settings, policy={"kind": "worst-first"}, words={"arm": "bridge", "step": "year"}
        )
        random, good, names = np.random.default_rng(0), np.ones(40, np.bool_), [f"b{arm}" for arm in range(40)]
        for _ in range(8):
            listed = client.step("spans", {"arm": names, "state": np.where(good, "good", POOR).tolist()}).activate
            good = (good & (random.random(40) > 0.2)) | np.isin(names, listed)
    with chromium() as browser:
        person = Person(page := browser.new_page(viewport={"width": PHONE, "height": 700}), set())
        person.go(f"{service_url}/cohort?cohort=spans")
        person.press("Outlook")
        for label, text in {"Years ahead": "4", "Budgets to compare": "0; $5,002", "How many": "12"}.items():
            person.type(label, text)
        person.press("Start the outlook")
        goal = f'To expect at most 12 bridges "{POOR}" in 4 years takes a budget of'
        expect(page.locator(".lead")).to_contain_text(goal, timeout=240_000)
        person.check()
        assert page.locator(".chart").count() == 5
        person.press("Open the report")
        assert goal in page.locator(".verdict").inner_text()
