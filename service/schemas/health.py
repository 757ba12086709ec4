"""A cohort's alerts, and the deliveries to its webhook."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from nswhittle.service.schemas.fields import Input, when_set

AlertCode = Literal["overdue", "frozen", "few_reports", "not_followed", "surprising", "undelivered"]
DeliveryType = Literal["decision", "alert"]
DeliveryStatus = Literal["pending", "delivered", "failed", "cancelled"]


class Alert(BaseModel):
    """A sign that the cohort's lists are late, or rest on broken data."""

    code: AlertCode = Field(description="The kind of sign")
    detail: str = Field(description="What was seen, and what to check")
    since: datetime = Field(description="When it began")
    step: int = Field(description="The step at which it began")


class PushedAlert(Alert):
    cohort: str


class HealthView(BaseModel):
    cohort: str = Field(description="The cohort's name")
    step: int = Field(description="The last one taken")
    alerts: list[Alert] = Field(description="Empty when all is well")
    next_step_at: datetime | None = Field(description="When the next step is due; null without a schedule")
    waiting: int = Field(description="Events in the inbox that no step has taken")
    late: int = Field(description="Of those, the ones dated before the latest step")


class StepHealth(BaseModel):
    """What the audit keeps of a step's health. It names no arm, so an erasure leaves it alone."""

    counts: dict[str, int]  # fields of the core's `Vitals`
    missed: bool = when_set("Whether the step was taken too late to have a list", False)
    alerts: list[Alert] = when_set("Those that held at the step", list)
    notes: list[str] = when_set("About its inbox and schedule", list)

    @property
    def warnings(self) -> list[str]:
        return [*(f"{alert.code}: {alert.detail}" for alert in self.alerts), *self.notes]


class Try(BaseModel):
    at: datetime = Field(description="When it ended")
    status: int | None = Field(description="The receiver's HTTP status; null if it gave none")
    error: str | None = Field(description="Why it failed; null if it did not")


class DeliveryView(BaseModel):
    """One message to the cohort's webhook."""

    id: str = Field(description="Its `webhook-id`, which is the same at every try")
    type: DeliveryType = Field(description="What its `data` is")
    step: int = Field(description="The step that it concerns")
    status: DeliveryStatus = Field(description="`cancelled` if its step was voided, or the webhook removed, first")
    created_at: datetime = Field(description="When it was put in the outbox")
    next_try_at: datetime | None = Field(description="Null unless it is pending")
    tries: list[Try] = Field(description="The latest 20, oldest first")


class Resend(Input):
    id: str | None = Field(
        None, pattern=r"^\w{1,64}$", description="One delivery, whatever its status; by default, the pending and failed"
    )


class Resent(BaseModel):
    queued: int = Field(description="How many messages are to be sent now")
