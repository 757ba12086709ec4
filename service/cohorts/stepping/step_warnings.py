"""A step's warnings in words, from what its summary keeps."""

from nswhittle.service.cohorts.register.namesakes import about_namesakes
from nswhittle.service.cohorts.stepping.mentions import about_mentions
from nswhittle.service.quoting import counted, listed, quoted
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import KeptSummary

_SATURATED = 0.25  # the share of rows from which the ranking says little


def decision_warnings(summary: KeptSummary, directory: Directory) -> list[str]:
    """All of a step's warnings but its receipt's."""
    mentioned = {warning for warning, _, _ in summary.mentions}
    return [
        *about_namesakes(summary.namesakes, directory),
        *_about_leavers(summary, directory),
        *about_mentions(summary.mentions, directory),
        *summary.contradictions,
        *(summary.health.warnings if summary.health else ()),
        *(warning for warning in warnings_of(summary, directory) if warning not in mentioned),
    ]


def warnings_of(summary: KeptSummary, directory: Directory | None = None) -> list[str]:
    """The warnings about a step's rules and policy. Given a directory, they name arms."""
    warnings = [
        f"the rule {conflict.rule} gave way by {conflict.count}"
        + (f" in group {conflict.group}" if conflict.group else "")
        + (f" for {conflict.action}" if conflict.action else "")
        for conflict in summary.conflicts
    ]
    if summary.saturated >= _SATURATED:
        warnings.append(
            f"{summary.saturated:.0%} of the confidence sets are saturated: they allow any transition, so indices "
            "tie and the choice is close to random. The adaptive policy needs far less data"
        )
    if summary.silent:
        names = _names(summary.silent_arms, directory) if directory else []
        who = f": {listed(names)}{' and others' if summary.silent > len(names) else ''}" if names else ""
        warnings.append(
            f"1 arm has reported nothing after its latest activations, and is tried less often{who}"
            if summary.silent == 1
            else f"{summary.silent:,} arms have reported nothing after their latest activations, and are tried less "
            f"often{who}"
        )
    return warnings


def _about_leavers(summary: KeptSummary, directory: Directory) -> list[str]:
    warnings = [
        f"arm {quoted(name)} was forced in, but had retired or opted out, and so is not on the list"
        for name in _names(summary.kept_off, directory)
    ]
    if summary.expired:
        warnings.append(f"{counted(summary.expired, 'arm')} retired with this step, as retire_after says")
    return warnings


def _names(positions: list[int], directory: Directory) -> list[str]:
    return [name for position in positions if (name := directory.name_at(position))]
