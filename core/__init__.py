"""The mathematics: arrays in, arrays out. The names listed here are public; all else may change."""

from nswhittle.core.actions import Action, Worker
from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import ABSENT, UNSEEN
from nswhittle.core.batch import Batch, Profile
from nswhittle.core.contract import check_policy
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster
from nswhittle.core.whittle.indices import whittle_indices
from nswhittle.core.whittle.regret import regret_bound
from nswhittle.core.worlds import MENU_WORLDS, WORLDS, WorldSpec

__all__ = [
    "ABSENT",
    "MENU_WORLDS",
    "POLICIES",
    "UNSEEN",
    "WORLDS",
    "Action",
    "Batch",
    "Control",
    "Learner",
    "Moves",
    "Policy",
    "Problem",
    "Profile",
    "Ranking",
    "Roster",
    "Rules",
    "Worker",
    "WorldSpec",
    "check_policy",
    "regret_bound",
    "whittle_indices",
]
