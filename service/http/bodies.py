"""Request bodies: read within their limits, and parsed off the event loop so that a large one blocks nobody."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

from fastapi import Depends, Request
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from nswhittle.service.errors import Invalid, TooLarge, Unavailable
from nswhittle.service.http.context import stores_of
from nswhittle.service.schemas.long_requests import parse_long
from nswhittle.service.schemas.parsing import Model, parse

SMALL_BODY_BYTES = 4_000_000
_PARSED_AT_ONCE = 20_000  # bytes; handing a shorter body to a thread takes longer than parsing it
_PARSED_IN_PIECES = 200_000
_BYTES_PER_VALUE = 4  # parsed, a value takes some 50 bytes however short its text, so values have a limit of their own

BODY_MODELS: list[type[BaseModel]] = []  # FastAPI does not see these, so the app adds them to the OpenAPI document

_BINARY = {"type": "string", "format": "binary", "description": "The file"}
UPLOAD_DOCS: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {
            "multipart/form-data": {
                "schema": {"type": "object", "properties": {"file": _BINARY}, "required": ["file"]}
            },
            "application/octet-stream": {"schema": _BINARY},
        },
    }
}


def json_docs(model: type[BaseModel], **examples: object) -> dict[str, Any]:
    """A route's `openapi_extra` for the body that `json_body` reads."""
    BODY_MODELS.append(model)
    content = {
        "schema": {"$ref": f"#/components/schemas/{model.__name__}"},
        "examples": {name: {"value": value} for name, value in examples.items()},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def json_body(model: type[Model], large: bool = False) -> Callable[[Request], Awaitable[Model]]:
    async def read(request: Request) -> Model:
        limit = stores_of(request).settings.max_body_bytes
        limit = limit if large else min(limit, SMALL_BODY_BYTES)
        body = b"".join([part async for part in limited(request, limit)])
        if len(body) < _PARSED_AT_ONCE:
            return _parse(model, body, limit // _BYTES_PER_VALUE, large)
        return await run_in_threadpool(_parse, model, body, limit // _BYTES_PER_VALUE, large)

    return read


async def limited(request: Request, limit: int) -> AsyncIterator[bytes]:
    refusal = TooLarge(f"the body is larger than the limit of {limit:,} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise refusal
    try:
        async for part in request.stream():
            if (limit := limit - len(part)) < 0:
                raise refusal
            yield part
    except ClientDisconnect:
        raise Invalid("the connection closed before the whole body came") from None


@asynccontextmanager
async def uploaded(request: Request) -> AsyncIterator[Path]:
    """The file, sent as the body itself or as the form field `file`. It is deleted after the request."""
    parts = limited(request, stores_of(request).settings.max_upload_bytes)
    if request.headers.get("content-type", "").startswith("multipart/form-data"):
        parts = _form_file(request, parts)
    with TemporaryDirectory(prefix="nswhittle-") as folder:
        path = Path(folder, "upload")
        try:
            with path.open("wb") as file:
                async for part in parts:
                    await run_in_threadpool(file.write, part)
        except OSError as error:
            raise Unavailable(f"the upload could not be stored: {error.strerror}") from None
        yield path


async def _form_file(request: Request, body: Any) -> AsyncIterator[bytes]:
    try:
        form = await MultiPartParser(request.headers, body, max_files=1, max_fields=0).parse()
    except (MultiPartException, ValueError) as error:
        raise Invalid(f"the form must hold one file and nothing else; options go in the query ({error})") from None
    try:
        if not isinstance(file := form.get("file"), UploadFile):
            raise Invalid("the form has no file in the field `file`", field="file")
        while part := await file.read(1 << 20):
            yield part
    finally:
        await form.close()


def _parse(model: type[Model], body: bytes, most_values: int, large: bool) -> Model:
    if len(body) > most_values and body.count(b",") + body.count(b"[") + body.count(b"{") > most_values:
        raise TooLarge(f"the body holds more than the limit of {most_values:,} values")
    return parse_long(model, body) if large and len(body) > _PARSED_IN_PIECES else parse(model, body)


async def _upload(request: Request) -> AsyncIterator[Path]:
    async with uploaded(request) as file:
        yield file


Upload = Annotated[Path, Depends(_upload)]
