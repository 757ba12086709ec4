"""What a cohort has learned, as the API gives it."""

from pydantic import BaseModel, Field

from nswhittle.service.schemas.fields import when_set


class Measured(BaseModel):
    """An estimate with its 95% interval. The interval takes the model as true, and is on the narrow side."""

    value: float = Field(description="The estimate")
    low: float = Field(description="The interval's lower end")
    high: float = Field(description="The interval's upper end")


class MemoryView(BaseModel):
    """How an arm's recent past bears on its next move. Entry 0 of each list is for one step after an activation."""

    found: list[str] = Field(description="Which of the fields below the data clearly tells from having no memory")
    repeat: list[Measured] = Field(
        description="What a further activation adds, as a share of one after a long rest. With no memory it is 1"
    )
    late: list[Measured] = Field(
        description="What an activation still does at later steps, as a share of its strongest. With no memory it is 0"
    )
    at_once: Measured = Field(description="What an activation does at once, on the same scale. With no memory it is 1")
    wavering: Measured = Field(
        description="How much stronger an activation is where the state has just changed than where it has held"
    )
    recent: Measured = Field(
        description="The log-odds of a better next state that come from the two states before being best, not worst"
    )
    habit: Measured = Field(description="The same, for the states of about the last eight steps")
    tolerance: Measured = Field(
        description="The log-odds that each further recent activation adds to the effect of the next"
    )


class ResponseView(BaseModel):
    """What an activation now adds to an arm's expected reward at the next step, over the arms that are present."""

    mean: float = Field(description="In the average arm")
    best_tenth: float = Field(description="In the tenth of the arms that gain most")
    helped: float = Field(description="The share of the arms in which it is above 0")
    features: dict[str, Measured] = Field(
        description="For each feature, the log-odds that one standard deviation of it adds to an activation's effect"
    )


class ActionView(ResponseView):
    """What one action now adds to the next reward, over the arms that are present and that it suits."""

    activations: int = Field(description="About how many uses of it the findings rest on")
    by_state: dict[str, float] = Field(description="The mean, for the arms last seen in each state that has any")
    cost: float = Field(description="Its mean cost for those arms")
    per_cost: float | None = Field(description="`mean` for one unit of cost; null if it is free")
    repeat: list[Measured] = Field(description="As in `memory`, for this action")
    late: list[Measured] = Field(description="As in `memory`, for this action")
    shift: float = Field(description="How far its effect has lately moved, in log-odds; 0 unless that is clear")


class LearnedView(BaseModel):
    """What the cohort's policy has learned. These are a model's beliefs: a control share measures a benefit."""

    cohort: str = Field(description="The cohort's name")
    step: int = Field(description="The latest step")
    sentences: list[str] = Field(description="The findings in plain words, with the cohort's own `words`")
    memory: MemoryView | None = Field(description="Null before any activation, or from a policy that has no memory")
    response: ResponseView | None = Field(description="Null in the same cases")
    changed_at: int | None = Field(description="The step at which many arms were last found to have changed at once")
    silent: int = Field(description="How many arms are tried less often because they report nothing")
    actions: dict[str, ActionView] = when_set(
        "With `actions`: each that suits some arm. `memory` and `response` are then those of the first", dict
    )
