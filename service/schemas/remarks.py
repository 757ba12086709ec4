"""What is wrong or doubtful in a file, in a form from which a page can make a sentence and a control."""

from pydantic import BaseModel, Field


class Remedy(BaseModel):
    """A setting that would answer a doubt or mend a refusal."""

    option: str = Field(description="The query parameter's name, such as `column` or `period`")
    value: str = Field(description="Its value, such as `was_activated=Called`")


class Choice(Remedy):
    label: str = Field(description="What it does, in words for a button")


class Ask(BaseModel):
    """A setting that would settle a remark, and whose value only the sender knows."""

    option: str = Field(description="The query parameter's name, such as `timezone`")
    role: str | None = Field(None, description="For `column`: the role whose header is wanted")


class Remark(BaseModel):
    """A fault, which stops a file until it is mended, or a doubt, which the sender may overrule."""

    code: str = Field(description="What kind of fault or doubt it is, such as `not_a_state`")
    message: str = Field(description="The cause, and what to do about it, in words that name no flag")
    is_doubt: bool = Field(False, description="Whether `accept=true` goes on despite it")
    column: str | None = Field(None, description="The header of the column concerned")
    role: str | None = Field(None, description="What that column was read as")
    cells: list[str] = Field(default_factory=list, description="Up to 20 of the different cells concerned")
    rows: list[int] = Field(default_factory=list, description="Up to 20 of the rows, as a spreadsheet numbers them")
    count: int = Field(1, description="How many rows, or other things, it is about")
    choices: list[Choice] = Field(default_factory=list, description="Settings, any one of which would settle it")
    ask: Ask | None = Field(None, description="A setting that would settle it, once it is given a value")

    @property
    def key(self) -> str:
        """The same when the file is read again, or mended elsewhere."""
        return f"{self.code}:{self.column or ''}"


class Doubt(Remark):
    """A reason to think that a file does not mean what it would be read as."""

    kind: str = Field(description="arm, group, header, step, cell, blank, outcome, spells, transitions or state")
    row: int | None = Field(None, description="The first row concerned")
    remedy: Remedy | None = Field(None, description="The first setting that would answer it, if there is one")
