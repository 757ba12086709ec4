"""Answers to a sheet's doubts that change what its cells say, where no setting of the reading could."""

from collections import Counter

from nswhittle.service.quoting import counted, listed, quoted
from nswhittle.service.store.directory import Directory
from nswhittle.service.traces.lookalikes import id_keys
from nswhittle.service.traces.sheets import Sheet


def take_known_ids(sheet: Sheet, directory: Directory) -> None:
    """A new id becomes the missing one that it resembles, as 1 does 0001, if no third id resembles them too."""
    arms, present = sheet.observations["arm"], set(sheet.observations["arm"])
    new = [arm for arm in arms if arm not in directory.positions]
    missing = [arm for arm in directory.positions if arm not in present]
    if not (new and missing):
        return
    new_keys, missing_keys = id_keys(new).to_list(), id_keys(missing).to_list()
    counts, known = Counter(new_keys + missing_keys), dict(zip(missing_keys, missing, strict=True))
    same = {arm: known[key] for arm, key in zip(new, new_keys, strict=True) if key in known and counts[key] == 2}
    if same:
        sheet.observations["arm"] = [same.get(arm, arm) for arm in arms]
        pairs = listed([f"{quoted(arm)} as {quoted(other)}" for arm, other in same.items()], 10)
        sheet.remarks.warnings.append(f"{counted(len(same), 'id')} matched, as you said: {pairs}")


def keep_opt_outs(sheet: Sheet, _: Directory) -> None:
    """The sheet may still record an opt-out, but lifts none."""
    if "opted_out" in sheet.observations:
        sheet.observations["opted_out"] = [flag or None for flag in sheet.observations["opted_out"]]


ANSWERS = {"lookalike_arm": take_known_ids, "lifted_opt_out": keep_opt_outs}  # by the code of the doubt
