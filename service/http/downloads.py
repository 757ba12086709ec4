"""Answers that a browser or a program keeps as a file."""

from urllib.parse import quote

from fastapi import Response

from nswhittle.service.cohorts.exporting import decision_frame
from nswhittle.service.files.writing import csv_chunks
from nswhittle.service.schemas.views import DecisionView

CSV = "text/csv"


def list_response(decision: DecisionView, status: int = 200) -> Response:
    headers = attachment(f"{decision.cohort}-{decision.step}.csv") | {"NSWhittle-Step": str(decision.step)}
    if decision.warnings:
        headers["NSWhittle-Warnings"] = quote("; ".join(decision.warnings)[:1000], safe=" ,.:;")
    return Response(b"".join(csv_chunks([decision_frame(decision)])), status, headers, CSV)


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}
