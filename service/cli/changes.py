"""Commands that change a cohort in a running service, or move it."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from nswhittle._client import DEFAULT_URL, Client
from nswhittle.service.cli.options import CohortName, Url
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted, shown

Arm = Annotated[str, typer.Argument(help="The arm.")]
Yes = Annotated[bool, typer.Option("--yes", help="Do not ask first.")]


def _json_option(meaning: str) -> Any:
    return typer.Option(metavar="JSON", help=meaning)


def change(
    cohort: CohortName,
    budget: Annotated[int | None, typer.Option(help="The most activations in a step.")] = None,
    rewards: Annotated[
        str | None, typer.Option(metavar="STATE=R,...", help="New rewards. The states not named keep theirs.")
    ] = None,
    add_state: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A new state. Give its reward in --rewards.")
    ] = None,
    add_feature: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A new feature.")] = None,
    discount: Annotated[float | None, typer.Option(help="What a reward one step later is worth, as a share.")] = None,
    rules: Annotated[str | None, _json_option('Replaces all the rules, as in {"never_in": ["closed"]}.')] = None,
    control: Annotated[str | None, _json_option('Starts a control share, as in {"share": 0.2} or just 0.2.')] = None,
    end_control: Annotated[bool, typer.Option("--end-control", help="End the control share.")] = False,
    words: Annotated[str | None, _json_option('What pages call things, as in {"arm": "patient"}.')] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Change a cohort's settings from its next step on. It keeps all that it has learned."""
    from nswhittle.service.traces.rewards import parse_rewards

    if control and end_control:
        raise Invalid("give --control or --end-control, not both")
    news: dict[str, Any] = {"budget": budget, "discount": discount, "rewards": rewards and parse_rewards(rewards)}
    news |= {name: _parsed(name, text) for name, text in {"rules": rules, "control": control, "words": words}.items()}
    news = {name: value for name, value in news.items() if value is not None} | (
        {"control": None} if end_control else {}
    )
    if isinstance(news.get("control"), float):
        news["control"] = {"share": news["control"]}
    if not (news or add_state or add_feature):
        raise Invalid("there is nothing to change; see `nswhittle change --help`")
    with _client(url) as client:
        present = client.cohort(cohort)
        for name, held, added in (("states", present.states, add_state), ("features", present.features, add_feature)):
            if added:
                news[name] = list(dict.fromkeys([*held, *added]))
        if lacking := [name for name in add_state or () if name not in (*present.states, *news.get("rewards", ()))]:
            raise Invalid(f"a new state needs a reward; add --rewards {shown(lacking[0])}=NUMBER")
        changed = client.change_cohort(cohort, **news)
    typer.echo(f"Set the {listed(news)} of {quoted(cohort)}, from step {changed.step + 1} on.")
    if dropped := [rule for rule, value in present.rules.items() if value and not changed.rules.get(rule)]:
        typer.echo(f"These rules no longer hold, since --rules replaces them all: {listed(dropped)}.")


def rename(
    cohort: CohortName,
    arm: Arm,
    name: Annotated[str, typer.Argument(help="Its new name.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Give an arm another name. It keeps its history."""
    with _client(url) as client:
        client.rename_arm(cohort, arm, name)
    typer.echo(f"Renamed {quoted(arm)} to {quoted(name)}.")


def merge(
    cohort: CohortName,
    arm: Arm,
    into: Annotated[str, typer.Argument(help="The arm that it really is, whose name stays.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Join two arms that are one person or machine, with both histories. This cannot be undone."""
    with _client(url) as client:
        client.merge_arms(cohort, arm, into)
    typer.echo(f"Merged {quoted(arm)} into {quoted(into)}.")


def retire(
    cohort: CohortName,
    arm: Arm,
    undo: Annotated[bool, typer.Option("--undo", help="Reinstate a retired arm.")] = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Never choose this arm, even if it is still sent. It keeps its history."""
    with _client(url) as client:
        client.retire_arm(cohort, arm, retired=not undo)
    typer.echo(f"{'Reinstated' if undo else 'Retired'} {quoted(arm)}.")


def erase(cohort: CohortName, arm: Arm, yes: Yes = False, url: Url = DEFAULT_URL) -> None:
    """Remove an arm's names and history from the service. This cannot be undone."""
    if not yes:
        typer.confirm(f"Erase {quoted(arm)} and its whole history, for good?", abort=True)
    with _client(url) as client:
        client.erase_arm(cohort, arm)
    typer.echo(f"Erased {quoted(arm)}.")


def void(
    cohort: CohortName,
    step: Annotated[int, typer.Argument(help="The number of the latest step.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Take back the latest step, so that it can be sent again."""
    with _client(url) as client:
        client.void_step(cohort, step)
    typer.echo(f"Voided step {step}.")


def archive(
    cohort: CohortName,
    output: Annotated[Path, typer.Option("--output", "-o", dir_okay=False, help="The file to write, a zip.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Write a whole cohort to one file, from which `nswhittle restore` makes it again on any service."""
    if not os.access(output if output.exists() else output.parent, os.W_OK):
        raise Invalid(f"cannot write {output}")
    with _client(url) as client:
        client.archive_cohort(cohort, output)
    typer.echo(f"Wrote {quoted(cohort)} to {output}.")


def restore(
    cohort: Annotated[str, typer.Argument(help="The name that the cohort is to have.")],
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="What `nswhittle archive` wrote.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Create a cohort from an archive, with its settings, audit, corrections and retirements."""
    with _client(url) as client:
        restored = client.restore_cohort(cohort, file)
    typer.echo(f"Restored {quoted(cohort)} with {restored.arm_count:,} arms. The next step is {restored.step + 1}.")


def _client(url: str) -> Client:
    return Client(url, timeout=3600, patience=5)


def _parsed(option: str, text: str | None) -> Any:
    try:
        return None if text is None else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Invalid(f"--{option}: not valid JSON: {error}") from None


COMMANDS = (change, rename, merge, retire, erase, void, archive, restore)
