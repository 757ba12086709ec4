"""What the routes that take files answer with."""

from pydantic import Field

from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.views import CohortView, DecisionView


class ImportView(CohortView):
    receipt: Receipt = Field(description="How the history was understood")


class CallSheetView(DecisionView):
    call_sheet: dict[str, list[str | int | float | None]] = Field(description="The list's columns, by their headers")
