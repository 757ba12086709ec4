"""A simulation's world, policies, rules and control share, from the text of their flags."""

import importlib
import sys
from pathlib import Path

from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.policy import Policy, PolicyMaker
from nswhittle.core.worlds import NAMED_WORLDS, World, WorldSpec
from nswhittle.core.worlds.compare_policies import POLICY_NAMES, check_rules
from nswhittle.core.worlds.single_run import group_names
from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.cohort_settings import ControlSettings, RuleSettings
from nswhittle.service.schemas.parsing import parse
from nswhittle.service.simulations.world_files import read_world


def find_world(text: str) -> WorldSpec | World:
    if text in NAMED_WORLDS:
        return NAMED_WORLDS[text]
    if not Path(text).suffix and not Path(text).exists():
        raise Invalid(f"{text!r} is neither a file nor a named world; the worlds are {', '.join(NAMED_WORLDS)}")
    return read_world(Path(text))


def find_policy(text: str) -> str | PolicyMaker:
    """A name is left as it is; `module:Class` is imported, from the working folder or the installed packages."""
    module, colon, name = text.partition(":")
    if not colon:
        if text not in POLICY_NAMES:
            raise Invalid(f"there is no policy {text!r}; give module:Class or one of {', '.join(POLICY_NAMES)}")
        return text
    if not all(part.isidentifier() for part in (*module.split("."), name)):
        raise Invalid(f"--policy {text!r}: write a policy of your own as module:Class")
    sys.path.append(str(Path.cwd()))
    try:
        found = getattr(importlib.import_module(module), name, None)
    except ImportError as error:
        raise Invalid(f"--policy {text}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise Invalid(f"--policy {text}: {module} has no subclass of Policy named {name}")
    if found.__abstractmethods__:
        raise Invalid(f"--policy {text}: {name} must define rank")
    return found


def parse_rules(text: str | None, world: WorldSpec | World) -> Rules:
    if text is None:
        return NO_RULES
    try:
        first = world.draw(0)
        rules = parse(RuleSettings, text).coded(group_names(first))
        check_rules(rules, first)
    except (Invalid, ValueError) as error:
        raise Invalid(f"--rules: {error}") from error
    return rules


def parse_control(text: str | None) -> Control | None:
    try:
        return None if text is None else parse(ControlSettings, text).made()
    except Invalid as error:
        raise Invalid(f"--control: {error}") from error
