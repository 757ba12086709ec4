"""How an input was understood, and what was doubtful in it."""

from pydantic import BaseModel, Field

from nswhittle.service.quoting import counted, listed
from nswhittle.service.schemas.fields import when_set


class Receipt(BaseModel):
    """How a step's observations or a history were understood."""

    columns: dict[str, str] = Field(default_factory=dict, description="The header that was read for each role")
    ignored_columns: list[str] = Field(default_factory=list, description="The headers that were not read")
    rows: int = Field(0, description="The rows that were read, without titles, blank rows and totals")
    skipped_rows: int = when_set("The rows that `where` or `hidden_rows` left out", 0)
    known_arms: int = Field(0, description="Arms in the input that the cohort already had")
    new_arms: int = Field(0, description="Arms that the cohort did not have; in a history, all of them")
    absent_arms: int = Field(0, description="Arms, other than retired ones, with no row at the (last) step")
    unseen_arms: int = Field(0, description="Arms with a row but no state at the (last) step")
    ineligible_arms: int = Field(0, description="Arms that could not be chosen at the (last) step")
    activations: int = Field(0, description="Activations recorded: since the previous step, or in the whole history")
    actions: dict[str, int] = when_set("In a history with named actions, how often each was taken", dict)
    assumed_activations: int = Field(0, description="Of those, how many were taken from the last list, unreported")
    period: str | None = Field(None, description="The length of a history's steps, such as `7 days`")
    first_step: str | None = Field(None, description="A history's first step, as a date if it has dates")
    last_step: str | None = Field(None, description="A history's last step, as a date if it has dates")
    steps: int | None = Field(None, description="How many of a history's steps have rows")
    transitions: int | None = Field(None, description="How often a history shows an arm's state at two steps running")
    warnings: list[str] = Field(default_factory=list, description="What to check, accepted doubts included")

    def lines(self) -> list[str]:
        """The receipt in two or three lines, without its warnings."""
        others = {"absent": self.absent_arms, "not seen": self.unseen_arms, "ineligible": self.ineligible_arms}
        notable = ", ".join(f"{count:,} {what}" for what, count in others.items() if count)
        read, activations = f"Read {counted(self.rows, 'row')}", counted(self.activations, "activation")
        read += f" ({self.skipped_rows:,} more left out)" * bool(self.skipped_rows)
        if self.actions:
            activations += f" ({listed([f'{name} {count:,}' for name, count in self.actions.items()])})"
        if self.steps is None:
            assumed = f", {self.assumed_activations:,} of them assumed from the last list"
            lines = [
                f"{read}: {counted(self.known_arms, 'known arm')}, {self.new_arms:,} new{notable and ', '}{notable}. "
                f"{activations} recorded{assumed if self.assumed_activations else ''}."
            ]
        else:
            lines = [
                f"{read}: {counted(self.new_arms, 'arm')} over {counted(self.steps, 'step')}, from {self.first_step} "
                f"to {self.last_step}{f', with a period of {self.period}' if self.period else ''}.",
                f"{counted(self.transitions or 0, 'transition')} and {activations}."
                + (f" At the last step: {notable}." if notable else ""),
            ]
        used = [role if role == header else f"{header} as {role}" for role, header in self.columns.items()]
        ignored = f" Ignored: {listed(self.ignored_columns, 10)}." if self.ignored_columns else ""
        return [*lines, f"Columns: {listed(used)}.{ignored}"] if used else lines


class KeptReceipt(Receipt):
    """A step's receipt as the audit holds it. It has no arm's name, so an erasure leaves none behind."""

    lookalikes: list[tuple[int, int | None]] = Field(
        default_factory=list, description="The positions of a new arm and of the known one that it resembles"
    )
