"""The programme's report as an answer, and the query that asks for it."""

from typing import Annotated, Literal

from fastapi import Query, Response

from nswhittle.service.cohorts.reporting.showing import render_page, render_workbook
from nswhittle.service.http.downloads import JSON, XLSX, attachment, report_page
from nswhittle.service.schemas.fields import MAX_NAME_LENGTH
from nswhittle.service.schemas.report import ReportView

_WHEN = "a step, or a date such as 2026-03-02, 2026-03 or 2026. It is included"

Format = Literal["json", "xlsx", "html"]
From = Annotated[str | None, Query(alias="from", max_length=64, description=f"The start of the span: {_WHEN}")]
To = Annotated[str | None, Query(max_length=64, description=f"The end of the span: {_WHEN}")]
By = Annotated[str | None, Query(max_length=MAX_NAME_LENGTH, description="Split the figures by `group`, or by a label")]


def report_response(report: ReportView, format: Format) -> Response:
    if format == "html":
        return report_page(render_page(report))
    if format == "xlsx":
        name = f"{report.cohort}-report-{report.first_step}-{report.last_step}.xlsx"
        return Response(render_workbook(report), headers=attachment(name), media_type=XLSX)
    return Response(report.model_dump_json(), media_type=JSON)
