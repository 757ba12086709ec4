import re


def test_docs_load_nothing_from_another_site(embedded_api):
    links = re.findall(r'(?:src|href)="([^"]+)"', embedded_api.get("/docs").text)
    assert links
    assert all(link.startswith("/") and embedded_api.get(link).status_code == 200 for link in links)


def test_examples_run_unedited_in_the_order_of_the_page(embedded_api):
    """Creating a cohort and taking a step come first, as the page says, and what deletes comes last."""
    operations = [
        (method, path, operation)
        for path, methods in embedded_api.get("/openapi.json").json()["paths"].items()
        for method, operation in methods.items()
        if "multipart/form-data" not in operation.get("requestBody", {}).get("content", {}) and "/replays/" not in path
    ]
    first, last = ["create_cohort", "take_step"], ["erase_named_arm", "erase_arm", "void_step", "delete_cohort"]
    order = {name: place - 9 for place, name in enumerate(first)} | {name: place + 1 for place, name in enumerate(last)}
    for method, path, operation in sorted(operations, key=lambda each: order.get(each[2]["operationId"], 0)):
        parameters = [each for each in operation.get("parameters", []) if each["required"]]
        values = {each["name"]: each["examples"]["example"]["value"] for each in parameters}
        url, query = path.format(**values), {name: value for name, value in values.items() if f"{{{name}}}" not in path}
        examples = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("examples")
        for example in (examples or {"none": {"value": None}}).values():
            response = embedded_api.request(method, url, params=query, json=example["value"])
            assert response.is_success, (method, url, response.text)
