import re


def test_docs_load_nothing_from_another_site(embedded_api):
    links = re.findall(r'(?:src|href)="([^"]+)"', embedded_api.get("/docs").text)
    assert links
    assert all(link.startswith("/") and embedded_api.get(link).status_code == 200 for link in links)
