from cohorts import STATES, create
from pages import words


def test_the_report_tab_names_steps_as_the_files_do_and_leads_to_a_page_and_a_workbook(embedded_api):
    api = embedded_api
    path = create(api, words={"arm": "patient", "activation": "call", "step": "week"})
    assert "nothing to report until the first week" in words(api.get("/report?cohort=calls"))
    lines = [f"{week},{arm},{STATES[week % 2]},{int(arm == 'a')}" for week in range(3, 8) for arm in "ab"]
    api.post(f"{path}/trace", content="\n".join(["step,arm,state,action", *lines])).raise_for_status()
    assert 'href="/report?cohort=calls"' in api.get("/cohort?cohort=calls").text

    asked = "/report?cohort=calls&from=4&to=&by=group"
    for page in (api.get(asked), api.get(f"{asked}&format=html")):
        assert "week 4 to week 7" in words(page).lower()
        assert "Reached 1 of 2 patients with 4 calls." in words(page)
    assert "calls-report-2-5.xlsx" in api.get(f"{asked}&format=xlsx").headers["content-disposition"]
    assert "weeks run from 3 to 7" in words(api.get("/report?cohort=calls&from=9"), 422)
