"""The policies, by the names that the API and the commands use."""

from nswhittle.core.policies.adaptive import Adaptive
from nswhittle.core.policies.myopic import Myopic
from nswhittle.core.policies.paper import Paper
from nswhittle.core.policies.random import Random
from nswhittle.core.policies.round_robin import RoundRobin
from nswhittle.core.policies.thompson import Thompson
from nswhittle.core.policies.ucwhittle import UCWhittle
from nswhittle.core.policies.wiql import WIQL
from nswhittle.core.policies.worst_first import WorstFirst
from nswhittle.core.policy import Policy, PolicyMaker
from nswhittle.core.problem import Problem

POLICIES: dict[str, type[Policy]] = {
    "adaptive": Adaptive,
    "paper": Paper,
    "random": Random,
    "round-robin": RoundRobin,
    "worst-first": WorstFirst,
    "myopic": Myopic,
    "wiql": WIQL,
    "ucwhittle": UCWhittle,
    "thompson": Thompson,
}


def made_policy(policy: PolicyMaker | str, problem: Problem) -> Policy:
    """The policy of that name, or from that maker, if it can serve the problem."""
    if isinstance(policy, str) and policy not in POLICIES:
        raise ValueError(f"{policy!r} is not a policy; give a class or one of {', '.join(POLICIES)}")
    made = (POLICIES[policy] if isinstance(policy, str) else policy)(problem)
    check_able(made, problem)
    return made


def check_able(policy: Policy, problem: Problem) -> None:
    if len(problem.actions) > 1 and not policy.several_actions:
        name = next((name for name, kind in POLICIES.items() if kind is type(policy)), type(policy).__name__)
        able = ", ".join(name for name, kind in POLICIES.items() if kind.several_actions)
        raise ValueError(
            f"the policy {name} knows one action, and there are {len(problem.actions)}; keep one, or use one of {able}"
        )
