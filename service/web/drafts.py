"""What the pages that take several turns keep in between: a file, and the choices so far."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Self

from fastapi import Query
from pydantic import BaseModel, Field

from nswhittle.service.errors import Invalid, NotFound, TooLarge
from nswhittle.service.store.drafts import HOURS, Drafts
from nswhittle.service.traces.preview import Preview, preview
from nswhittle.service.web.forms import Typed
from nswhittle.service.web.reading_forms import Trouble, reading_of

DraftId = Annotated[str, Query(alias="draft", pattern=r"^[0-9a-f]{32}$")]


class Draft(BaseModel):
    id: str = Field(default_factory=lambda: secrets.token_hex(16))
    file_name: str | None = None
    fields: dict[str, str] = {}  # of its forms, as typed
    look: Preview | None = None  # None if the file holds no table that could be found
    trouble: Trouble | None = None

    @property
    def typed(self) -> Typed:
        return Typed(self.fields)

    @classmethod
    def load(cls, drafts: Drafts, identifier: str) -> Self:
        if (note := drafts.note(identifier)) is None:
            raise _gone()
        return cls.model_validate_json(note)

    def add(self, drafts: Drafts, file: Path | None = None) -> None:
        drafts.add(self.id, self.model_dump_json(), file)

    def save(self, drafts: Drafts) -> None:
        drafts.change(self.id, self.model_dump_json())

    @contextmanager
    def file(self, drafts: Drafts) -> Iterator[Path]:
        with TemporaryDirectory(prefix="nswhittle-") as folder:
            if not drafts.fetch_file(self.id, path := Path(folder, "upload")):
                raise _gone()
            yield path

    def look_at(self, file: Path, is_history: bool) -> None:
        options = Typed({name: self.typed[name] for name in ("missing", "encoding", "sheet")})
        try:
            self.look, self.trouble = preview(file, reading_of(options), is_history=is_history), None
        except (Invalid, TooLarge) as refusal:
            self.look, self.trouble = None, Trouble.of(refusal)


def _gone() -> NotFound:
    return NotFound(
        f"this upload is no longer here. One is kept for {HOURS} hours at most, for the key that sent it, and goes "
        "when it is confirmed or cancelled. Please upload the file again"
    )
