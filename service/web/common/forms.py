"""Reading what a page's form sent."""

import math
import re
import shutil
from collections.abc import AsyncIterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from types import MappingProxyType
from typing import Annotated, Any, NamedTuple
from urllib.parse import parse_qsl

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from nswhittle.service.errors import Invalid, Unavailable
from nswhittle.service.files.amounts import amount_in
from nswhittle.service.http.bodies import limited
from nswhittle.service.http.context import stores_of
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.fields import MAX_COUNT
from nswhittle.service.store.drafts import MOST_FILE_BYTES

MOST_TYPED_BYTES = 2_000_000
_MOST_FIELDS_BESIDE_A_FILE = 30


class Typed(dict[str, str]):
    """A form's fields. One that was not sent is empty. An error names a field by its `label` on the page."""

    notes: Mapping[str, str] = MappingProxyType({})  # to show beside fields

    def __missing__(self, name: str) -> str:
        return ""

    def number(self, name: str, label: str) -> float | None:
        if not self[name]:
            return None
        try:
            value = float(self[name])
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise Invalid(f"{label} must be a number, such as 0.5; it is {quoted(self[name])}")
        return value

    def amount(self, name: str, label: str) -> float | None:
        """Money, as people write it."""
        try:
            return amount_in(self[name]) if self[name] else None
        except ValueError as error:
            raise Invalid(f"{label} cannot be read: {error}") from None

    def several(self, name: str, shown: Sequence[str] = ()) -> list[str]:
        """Separated by commas. Values that the field showed stay whole, even those that hold a comma."""
        whole = "".join(f"{re.escape(value)}|" for value in shown if "," in value)
        return list(dict.fromkeys(filter(None, map(str.strip, re.findall(rf"\s*({whole}[^,]*)(?:,|$)", self[name])))))

    def whole(self, name: str, label: str, least: int = 0) -> int | None:
        text = self[name]
        if text and not (text.isascii() and text.isdigit() and len(text) < 11 and least <= int(text) <= MAX_COUNT):
            raise Invalid(f"{label} must be a whole number from {least} to {MAX_COUNT:,}; it is {quoted(text)}")
        return int(text) if text else None

    def share(self, name: str, label: str) -> float | None:
        """Typed as a percentage."""
        if (percent := self.number(name, label)) is not None and not 0 <= percent <= 100:
            raise Invalid(f"{label} must be a percentage from 0 to 100; it is {quoted(self[name])}")
        return None if percent is None else round(percent / 100, 14)

    def under(self, start: str) -> dict[str, str]:
        """The filled fields such as `column:arm`, by the rest of their names."""
        return {name.removeprefix(start): text for name, text in self.items() if text and name.startswith(start)}

    @classmethod
    def parsed(cls, body: str) -> "Typed":
        return cls({name: text.strip() for name, text in parse_qsl(body, keep_blank_values=True)})

    @classmethod
    def showing(cls, values: Mapping[str, object]) -> "Typed":
        """As a form shows these values."""
        return cls({name: text for name, value in values.items() if (text := _as_typed(value))})

    def edits(self, shown: "Typed") -> "Typed":
        """The fields that differ from what the form showed, in more than what a browser drops."""
        names = dict.fromkeys([*shown, *self])
        return Typed({name: self[name] for name in names if _squeezed(self[name]) != _squeezed(shown[name])})


def _as_typed(value: object) -> str:
    if value is None or isinstance(value, bool):
        return "yes" if value else ""
    return ", ".join(value) if isinstance(value, list) else str(value).removesuffix(".0" * isinstance(value, float))


def _squeezed(text: str) -> str:
    return re.sub(r"[\r\n]", "", text).strip()


class Sent(NamedTuple):
    """A form with a file, which is deleted after the request."""

    file: Path | None
    file_name: str

    def chosen_file(self) -> Path:
        if self.file is None:
            raise Invalid("choose a file that is not empty")
        return self.file


async def read_form(request: Request, most_bytes: int) -> Typed:
    return Typed.parsed(b"".join([part async for part in limited(request, most_bytes)]).decode(errors="replace"))


async def _typed(request: Request) -> Typed:
    return await read_form(request, MOST_TYPED_BYTES)


async def _sent(request: Request) -> AsyncIterator[Sent]:
    body: Any = limited(request, min(MOST_FILE_BYTES, stores_of(request).settings.max_upload_bytes))
    with TemporaryDirectory(prefix="nswhittle-") as folder:
        try:
            parser = MultiPartParser(request.headers, body, max_files=1, max_fields=_MOST_FIELDS_BESIDE_A_FILE)
            form = await parser.parse()
            try:
                sent = await run_in_threadpool(_copied, form, Path(folder, "upload"))
            finally:
                await form.close()
        except (MultiPartException, KeyError, ValueError) as error:
            raise Invalid(f"the form cannot be read: {error}") from None
        except OSError as error:
            raise Unavailable(f"the upload could not be stored: {error.strerror}") from None
        yield sent


def _copied(form: Mapping[str, object], path: Path) -> Sent:
    if not isinstance(file := form.get("file"), UploadFile) or not file.size:
        return Sent(None, "")
    with path.open("wb") as copy:
        shutil.copyfileobj(file.file, copy)
    return Sent(path, (file.filename or "the file")[:200])


TheForm = Annotated[Typed, Depends(_typed)]
FormWithDraft = Annotated[Sent, Depends(_sent)]
