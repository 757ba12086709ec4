"""How large a cohort may grow. Each check runs before the memory is spent."""

from nswhittle.core.learner import Learner
from nswhittle.core.policies.paper import Paper
from nswhittle.service.errors import TooLarge
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.schemas.fields import MAX_GROUPS
from nswhittle.service.store.records import Cohort


def check_arm_count(arm_count: int, cohort: Cohort, settings: Settings) -> None:
    if arm_count > settings.max_arms:
        raise TooLarge(f"{arm_count:,} arms is past a cohort's limit of {settings.max_arms:,} (NSWHITTLE_MAX_ARMS)")
    state_count, action_count = len(cohort.settings.states), cohort.settings.action_count
    if arm_count > (most := 2 * settings.max_cells // (state_count**2 * action_count)):
        actions = f" × {action_count / 2:g} for the actions" if action_count > 2 else ""
        raise TooLarge(
            f"{arm_count:,} arms × {state_count} states²{actions} is past the limit of {settings.max_cells:,} "
            f"(NSWHITTLE_MAX_CELLS); {most:,} arms would fit"
        )


def check_windows(learner: Learner, settings: Settings) -> None:
    """The paper policy keeps every transition in its windows, which fill as steps pass."""
    for policy in (learner.policy, learner.trial and learner.trial.policy):
        if isinstance(policy, Paper):
            windows = policy.arms["window"]
            if len(windows) * (longest := int(windows.max(initial=0))) > settings.max_window_cells:
                raise TooLarge(
                    f"{len(windows):,} arms × a window of {longest:,} steps is past the limit of "
                    f"{settings.max_window_cells:,} (NSWHITTLE_MAX_WINDOW_CELLS); use a shorter window"
                )


def with_groups(groups: tuple[str, ...], names: list[str]) -> tuple[str, ...]:
    """The cohort's groups, with the new names at the free codes and then at the end."""
    known = set(groups)
    news = iter(dict.fromkeys(name for name in names if name not in known))
    extended = (*(name or next(news, "") for name in groups), *news)
    if len(extended) > MAX_GROUPS:
        raise TooLarge(f"{len(extended):,} groups is past a cohort's limit of {MAX_GROUPS:,}")
    return extended
