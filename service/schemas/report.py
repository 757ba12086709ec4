"""The programme's report, as the API gives it."""

from pydantic import BaseModel, Field

from nswhittle.core.evidence.benefit import Benefit
from nswhittle.service.schemas.cohort_settings import Words
from nswhittle.service.schemas.fields import when_set


class Outlay(BaseModel):
    """Money, at the costs that held at each step."""

    listed: float = Field(description="What the lists would have cost")
    done: float = Field(description="What the actions done cost: the money spent")
    pending: float = Field(description="The part of `listed` that is not yet known to be done")


class Work(BaseModel):
    """Actions, of one kind or of all."""

    reached: int = Field(description="Arms for which at least one was done")
    listed: int = Field(description="How many were on the lists")
    done: int = Field(description="How many were done, listed or not")
    missed: int = Field(description="Those of `listed` that were not done, or for which another action was")
    unlisted: int = Field(description="Those of `done` that the list had not asked for")
    pending: int = Field(description="Those of `listed` that are not yet known to be done, as no step has followed")
    money: Outlay | None = when_set("Only in a cohort with `actions`")


class Census(BaseModel):
    """Where the span's arms stood at one step, before its actions. The counts add up to `arms`."""

    states: dict[str, int] = Field(description="Arms seen in each state")
    unseen: int = Field(description="Arms that were in the step, with no state")
    absent: int = Field(description="Arms that were not in it: yet to join, retired, missing, or in another part")


class Trialled(BaseModel):
    """What one control share measured within the span."""

    first_step: int = Field(description="The first step that counts")
    last_step: int = Field(description="The last. A step counts once the next has confirmed its actions")
    benefit: Benefit = Field(
        description="As `GET …/benefit` gives it, for these steps. A part has only `low` to `high`"
    )


class Totals(Work):
    """Of the whole cohort, or of one part."""

    arms: int = Field(description="Arms that were in at least one step")
    actions: dict[str, Work] = when_set("By action, in a cohort with `actions`", dict)
    start: Census = Field(description="At the first step")
    end: Census = Field(description="At the last step")
    benefits: list[Trialled] = Field(description="One for each control share that ran; empty if none did")


class Part(Totals):
    value: str | None = Field(description="The group, or the label's value; null for arms that have none")


class ReportView(BaseModel):
    """What a programme did over a span of steps, by the corrected record."""

    cohort: str = Field(description="The cohort's name")
    words: Words = Field(description="What the cohort calls things")
    first_step: int = Field(description="The span's first step")
    last_step: int = Field(description="The span's last step")
    first_label: str | None = Field(description="The first step's date, or what the cohort's files call it")
    last_label: str | None = Field(description="The same for the last step")
    total: Totals = Field(description="The whole cohort")
    by: str | None = Field(description="`group` or a label; null if the report is not split")
    parts: list[Part] = Field(description="One for each value of `by`, in alphabetical order")
    notes: list[str] = Field(description="What a reader must know about these figures")
