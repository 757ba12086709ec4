"""What the pages that take several turns keep in between: a file, and the answers so far."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Self, TypeVar

import xxhash
from fastapi import Depends, Query
from pydantic import Field, ValidationError

from nswhittle.service.cohorts.drafts import Note
from nswhittle.service.errors import Invalid, NotFound
from nswhittle.service.http.context import TheStores
from nswhittle.service.schemas.fields import COHORT_NAME, MAX_NAME_LENGTH
from nswhittle.service.schemas.reading import Reading, Remembered
from nswhittle.service.store.drafts import HOURS, Drafts
from nswhittle.service.store.records import Cohort
from nswhittle.service.traces.review import remarks_of
from nswhittle.service.web.common.forms import Sent
from nswhittle.service.web.common.pages import link
from nswhittle.service.web.common.visitors import Visitor

Result = TypeVar("Result")

DraftId = Annotated[str, Query(alias="draft", pattern=r"^[0-9a-f]{32}$")]
_CohortIfAny = Annotated[str | None, Query(max_length=MAX_NAME_LENGTH, pattern=COHORT_NAME)]


class CohortDrafts(Drafts):
    """With what the cohort remembers of its files, which a new draft's answers add to."""

    usual = Remembered()


class Draft(Note):
    id: str = Field(default_factory=lambda: secrets.token_hex(16))
    cohort: str | None = None
    address: str = "/"  # of the page that reviews its file
    file_name: str | None = None
    digest: str = ""  # of the file
    said_header: bool = False  # whether the reading's `no_header` is her answer
    header_guessed_for: str = ""
    overruled: list[str] = Field(default_factory=list)  # the keys of doubts
    mistakes: dict[str, tuple[str, str]] = Field(default_factory=dict)  # field -> what was typed, and what is wrong

    @classmethod
    def load(cls, drafts: Drafts, identifier: str) -> Self:
        try:
            return cls.model_validate_json(drafts.note(identifier) or "")
        except ValidationError:  # there is none, or it is another page's
            raise NotFound(
                f"this upload is no longer here. One is kept for {HOURS} hours after its last change, for the key that "
                "sent it, and goes when it is confirmed or cancelled. Please upload the file again"
            ) from None

    def begin(self, drafts: CohortDrafts, sent: Sent, path: str, cohort: str | None = None) -> Self:
        """Keep the file, to be reviewed by the page at `path`. Raises Invalid if none was chosen."""
        self.cohort, self.address = cohort, link(path, cohort=cohort, draft=self.id)
        self.reading = Reading(**drafts.usual.model_dump(exclude={"columns", "where"}))  # which a file may lack
        self.take_file(drafts, sent)
        return self

    def take_file(self, drafts: Drafts, sent: Sent) -> None:
        """In place of the one that it has. Every answer stays."""
        file = sent.chosen_file()
        self.file_name, self.digest = sent.file_name, xxhash.xxh3_128_hexdigest(file.read_bytes())
        self.look, self.id_column, self.erased_rows = None, None, 0
        self.add(drafts, file)

    def add(self, drafts: Drafts, file: Path | None = None) -> None:
        drafts.add(self.id, self.model_dump_json(), file)

    def save(self, drafts: Drafts) -> None:
        drafts.change(self.id, self.model_dump_json())

    def signature(self, cohort: Cohort) -> str:
        """The same as long as confirming it would do the same."""
        return xxhash.xxh3_64_hexdigest(f"{cohort.version} {self.model_dump_json(exclude={'look'})}".encode())

    def link(self, path: str, **query: object) -> str:
        return link(path, cohort=self.cohort, draft=self.id, **query)

    @contextmanager
    def file(self, drafts: Drafts) -> Iterator[Path]:
        with TemporaryDirectory(prefix="nswhittle-") as folder:
            if not drafts.fetch_file(self.id, path := Path(folder, "upload")):
                raise Invalid("the file was dropped when someone was erased; upload it again, without that person")
            yield path

    def read(self, drafts: Drafts, use: Callable[[Path, Reading], Result]) -> Result:
        """Use the file as the answers read it. A doubt stops that, unless it has been overruled."""
        with self.file(drafts) as file:
            try:
                return use(file, self.reading)
            except Invalid as refusal:
                if not all(each.is_doubt and each.key in self.overruled for each in remarks_of(refusal)):
                    raise
            return use(file, self.reading.model_copy(update={"accept": True}))


def _drafts(visitor: Visitor, stores: TheStores, cohort: _CohortIfAny = None) -> CohortDrafts:
    stored = stores.audit.cohort(cohort) if cohort else None
    drafts = CohortDrafts(
        stores, visitor.key, stored.uid if stored else None, inherits=bool(stored) or visitor.cohorts is None
    )
    if stored:
        drafts.usual = stored.settings.reading
    return drafts


TheDrafts = Annotated[CohortDrafts, Depends(_drafts)]
