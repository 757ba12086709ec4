"""The policies, by the names that the API and the commands use.

It may use `whittle` and the core's nouns.
"""

from nswhittle.core.policies.adaptive import Adaptive
from nswhittle.core.policies.myopic import Myopic
from nswhittle.core.policies.paper import Paper
from nswhittle.core.policies.random import Random
from nswhittle.core.policies.round_robin import RoundRobin
from nswhittle.core.policies.thompson import Thompson
from nswhittle.core.policies.ucwhittle import UCWhittle
from nswhittle.core.policies.wiql import WIQL
from nswhittle.core.policies.worst_first import WorstFirst
from nswhittle.core.policy import Policy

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
