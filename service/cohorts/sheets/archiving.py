"""Moving a whole cohort to another service or store, as one file."""

import hashlib
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.service.cohorts.learners.loading import load_cohort, relearn, retried
from nswhittle.service.cohorts.learners.rebuilding import relive
from nswhittle.service.cohorts.learners.verification import DAMAGE
from nswhittle.service.cohorts.limits import check_arm_count
from nswhittle.service.cohorts.stepping.recording import decision_view
from nswhittle.service.cohorts.unattended.keeping import keep_settings
from nswhittle.service.errors import Conflict, Invalid, NotFound, Raced, Unavailable
from nswhittle.service.quoting import quoted
from nswhittle.service.store.audit.archives import Archive, write_archive
from nswhittle.service.store.audit.transaction import creating
from nswhittle.service.store.columns import blank_column
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort, StepRecord
from nswhittle.service.store.register.details import check_details
from nswhittle.service.store.register.facts import USUAL_COST, Profiles, fitted, is_label, unset_facts
from nswhittle.service.store.register.registered import FLAGS, NAMED
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.tables import metadata

_UNPACKED_PER_UPLOADED = 4


@retried
def archive_cohort(stores: Stores, name: str, path: Path) -> None:
    try:
        write_archive(stores.database, load_cohort(stores, name), path)
    except OSError as error:
        raise Unavailable(f"the archive could not be written: {error.strerror}") from None


def restore_cohort(stores: Stores, name: str, path: Path, key: str | None) -> bool:
    """Create the cohort from its archive, whole or not at all. False if this archive has made it already."""
    archive = Archive(path, _UNPACKED_PER_UPLOADED * stores.settings.max_upload_bytes)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if created := _restore(stores, name, archive, digest, key):
        relearn(stores, name)
    return created


@retried
def _restore(stores: Stores, name: str, archive: Archive, digest: str, key: str | None) -> bool:
    with suppress(NotFound):
        if {"sha256": digest} in stores.audit.event_details(stores.audit.cohort(name), ["restored"]):
            return False
        raise Conflict(f"cohort {quoted(name)} exists; restore the archive under another name, or delete it first")
    _try_out(stores, name, archive)
    with creating(stores.database, name, archive.cohort_row(), key) as transaction:
        archive.insert(transaction)
        keep_settings(transaction, transaction.cohort.settings)
        transaction.note("restored", {"sha256": digest})
    return True


def _try_out(stores: Stores, name: str, archive: Archive) -> None:
    """Read all of it back from a database of its own, so that nothing unreadable enters the real one."""
    with TemporaryDirectory(prefix="nswhittle-") as folder:
        settings = stores.settings.model_copy(update={"data_dir": Path(folder), "database_url": None})
        try:
            with Stores(settings) as scratch:
                with scratch.database.write() as connection:
                    metadata.create_all(connection)  # not by migrations, which two threads cannot run at once
                with creating(scratch.database, name, archive.cohort_row(), None) as transaction:
                    archive.insert(transaction)
                _read_back(scratch, transaction.cohort)
        except (*DAMAGE, AttributeError, Raced):
            raise Invalid("the archive is damaged: its records do not fit together") from None


def _read_back(stores: Stores, cohort: Cohort) -> None:
    audit, directory = stores.audit, stores.audit.directory(cohort)
    check_arm_count(len(directory.names), cohort, stores.settings)
    _require(all(isinstance(name, str) for name in (*directory.positions, *cohort.groups)))
    _require(all(isinstance(text, str | None) for text in directory.label_values))
    flagged = *directory.retired, *directory.opted_out, *directory.reinstated, *directory.merged.values()
    _require(all(0 <= arm < len(directory.names) for arm in flagged))
    _require(all(step >= 1 for step in directory.reinstated.values()))
    _require(check_details(stores.database, cohort, len(directory.names)))
    for told in audit.registered(cohort):
        _require(all(0 <= arms.min() <= arms.max() < len(directory.names) for arms, _ in told.values()))
        facts = {name: profile for name, profile in told.items() if name not in (*FLAGS, NAMED)}
        _check_profiles(fitted(facts, cohort.settings), cohort, directory)
    learner = Learner(cohort.settings.problem(), POLICIES["random"])  # it learns nothing, and so is quick
    for record in audit.records(cohort):
        _require(record.header.step == learner.roster.step + 1 and record.header.amendments <= cohort.amendments)
        _check_record(record, cohort, len(directory.names))
        _check_profiles(record.profiles, cohort, directory)
        relive(learner, record)
        decision_view(cohort, directory, record.header, record.activations)
        cohort.rules(record.header)
    _require(learner.roster.step == cohort.step and not audit.revision(cohort, cohort.step + 1))
    cohort.rules()
    created = audit.events(cohort, 0, None)[0][0]
    _require(created.kind == "created" and all(each.get("position", 0) >= 0 for each in audit.arm_events(cohort)))
    _require(len(audit.voided(cohort)) == len(audit.event_details(cohort, ["voided"])))
    audit.undo(cohort)


def _check_record(record: StepRecord, cohort: Cohort, arm_count: int) -> None:
    """Kernels do not check what they are given."""
    count = len(record.columns["state"])
    _require(record.header.position_count <= count <= arm_count and record.header.summary.reward_span > 0)
    _require({"was_activated", "eligible", "reason", "index"} <= record.columns.keys())
    for name, values in record.columns.items():
        _require(values.shape == (count,) and values.dtype == blank_column(name, 0).dtype)
    _require(((record.activations.codes >= 1) & (record.activations.codes < cohort.settings.action_count)).all())


def _check_profiles(profiles: Profiles, cohort: Cohort, directory: Directory) -> None:
    shapes = {name: unset.shape for name, unset in unset_facts(cohort.settings).items()} | {"tuning": (3,)}
    ranges = {"group": (-1, len(cohort.groups) - 1)} | dict.fromkeys(["tuning", "costs", "weight"], (0, 1e15))
    for name, (arms, values) in profiles.items():
        given = values[~np.isnan(values) & ((values != USUAL_COST) | (name != "costs"))].astype(np.float64)
        lowest, highest = (-1, len(directory.label_values) - 1) if is_label(name) else ranges.get(name, (-1e100, 1e100))
        _require(values.shape == (len(arms), *shapes[name]) and ((lowest <= given) & (given <= highest)).all())
        _require(name in ("features", "costs", "tuning") or given.size == values.size)
        _require(name != "tuning" or not (values[:, 0] < 1).any())


def _require(holds: object) -> None:
    if not holds:
        raise ValueError("damaged")
