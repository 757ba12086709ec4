"""`nswhittle change`: a running cohort's settings."""

from typing import Annotated, Any

import typer

from nswhittle._client import DEFAULT_URL
from nswhittle.service.cli.options import CohortName, Url, client_at, parsed_control, parsed_json
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted, shown


def _json(meaning: str) -> Any:
    return typer.Option(metavar="JSON", help=meaning)


def _each(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{meaning} Repeat it for more.")


def change(
    cohort: CohortName,
    budget: Annotated[float | None, typer.Option(help="The most activations in a step; with actions, money.")] = None,
    rewards: Annotated[
        str | None, typer.Option(metavar="STATE=R,...", help="New rewards. The states not named keep theirs.")
    ] = None,
    add_state: Annotated[list[str] | None, _each("NAME", "A new state. Give its reward in --rewards.")] = None,
    add_feature: Annotated[list[str] | None, _each("NAME", "A new feature.")] = None,
    add_detail: Annotated[list[str] | None, _each("NAME", "A new detail, such as Phone.")] = None,
    add_label: Annotated[list[str] | None, _each("NAME", "A new label, such as language.")] = None,
    action: Annotated[list[str] | None, _each("NAME=COST", "A new action, or a new cost. It is then offered.")] = None,
    cap: Annotated[list[str] | None, _each("ACTION=N", "The most arms that get an action in a step, or none.")] = None,
    stop_action: Annotated[list[str] | None, _each("NAME", "Stop offering an action.")] = None,
    past_action: Annotated[
        str | None, typer.Option(metavar="NAME", help="With a cohort's first actions: which it has had so far.")
    ] = None,
    actions: Annotated[str | None, _json('Other fields of actions, as in {"replace": {"leads_to": "good"}}.')] = None,
    discount: Annotated[float | None, typer.Option(help="What a reward one step later is worth, as a share.")] = None,
    rules: Annotated[str | None, _json('Replaces all the rules, as in {"never_in": ["closed"]}.')] = None,
    control: Annotated[str | None, _json('Starts a control share, as in {"share": 0.2} or just 0.2.')] = None,
    end_control: Annotated[bool, typer.Option("--end-control", help="End the control share.")] = False,
    words: Annotated[str | None, _json('What pages call things, as in {"arm": "patient"}.')] = None,
    workers: Annotated[str | None, _json('Replaces all the workers, as in {"w1": {"capacity": 20}}.')] = None,
    retire_after: Annotated[str | None, typer.Option(metavar="STEPS", help="Retire arms after so many steps.")] = None,
    schedule: Annotated[str | None, _json('When to take steps, as in {"cron": "0 6 * * 1"}.')] = None,
    webhook: Annotated[str | None, _json("Where to send decisions, with a url and a secret.")] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Change a cohort's settings from its next step on. It keeps all that it has learned.

    JSON may be given as @FILE. `null` takes away the workers, the schedule, the webhook or --retire-after.
    """
    from nswhittle.service.traces.rewards import parse_rewards

    if control and end_control:
        raise Invalid("give --control or --end-control, not both")
    plain = {"budget": budget, "discount": discount, "past_action": past_action}
    news: dict[str, Any] = plain | {"rewards": rewards and parse_rewards(rewards)}
    news["actions"] = _actions(actions, action or [], cap or [], stop_action or []) or None
    news = {name: value for name, value in news.items() if value is not None}
    texts = {"rules": rules, "words": words, "workers": workers}
    texts |= {"retire_after": retire_after, "schedule": schedule, "webhook": webhook}
    news |= {name: parsed_json(text, f"--{name.replace('_', '-')}") for name, text in texts.items() if text is not None}
    if end_control or control is not None:
        news["control"] = None if control is None else parsed_control(control)
    added = {"states": add_state, "features": add_feature, "details": add_detail, "labels": add_label}
    if not (news or any(added.values())):
        raise Invalid("there is nothing to change; see `nswhittle change --help`")
    with client_at(url) as client:
        present = client.cohort(cohort)
        held = dict(present)
        news |= {name: list(dict.fromkeys([*(held.get(name) or ()), *more])) for name, more in added.items() if more}
        if lacking := [name for name in add_state or () if name not in (*present.states, *news.get("rewards", ()))]:
            raise Invalid(f"a new state needs a reward; add --rewards {shown(lacking[0])}=NUMBER")
        known = held.get("actions") or {}
        if bare := [
            name for name, new in news.get("actions", {}).items() if name not in known and "cost" not in (new or {})
        ]:
            raise Invalid(f"there is no action {quoted(bare[0])}; to add it, give --action {shown(bare[0])}=COST")
        changed = client.change_cohort(cohort, **news)
    typer.echo(f"Set the {listed(news)} of {quoted(cohort)}, from step {changed.step + 1} on.")
    if dropped := [rule for rule, value in present.rules.items() if value and not changed.rules.get(rule)]:
        typer.echo(f"These rules no longer hold, since --rules replaces them all: {listed(dropped)}.")
    for warning in changed.warnings:
        if warning not in present.warnings:
            typer.echo(f"Warning: {warning}.", err=True)


def _actions(text: str | None, costs: list[str], caps: list[str], stopped: list[str]) -> dict[str, Any]:
    """The fields to change in each action."""
    from nswhittle.service.traces.rewards import parse_actions

    if bare := [entry for entry in costs if "=" not in entry]:
        raise Invalid(f"--action: give its cost too, as in {shown(bare[0])}=4")
    changes: list[tuple[str, dict[str, Any]]] = [
        *((name, {"cost": cost, "offered": True}) for name, cost in parse_actions(costs).items()),
        *map(_cap, caps),
        *((name, {"offered": False}) for name in stopped),
    ]
    actions = {} if text is None else parsed_json(text, "--actions")
    if not isinstance(actions, dict) or not all(isinstance(each, dict | None) for each in actions.values()):
        raise Invalid('--actions: give the fields of each action by its name, as in {"call": {"cap": 20}}')
    for name, fields in changes:
        actions[name] = (actions.get(name) or {}) | fields
    return actions


def _cap(entry: str) -> tuple[str, dict[str, int | None]]:
    name, _, count = (part.strip() for part in entry.rpartition("="))
    if not name or not (count == "none" or (count.isdecimal() and len(count) < 20)):
        raise Invalid(f"--cap: cannot read {quoted(entry)}; write such as call=20, or call=none")
    return name, {"cap": None if count == "none" else int(count)}
