"""One signed request to a webhook: only to a listed host, within a fixed time, and following no redirect."""

import asyncio
import base64
import hmac
import ssl
from functools import cache

import httpx

from nswhittle.service.quoting import quoted
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.schemas.health import Try
from nswhittle.service.schemas.unattended import signing_key
from nswhittle.service.store.sql.database import now

MAX_BODY_BYTES = 32_000_000


def host_refusal(url: str, settings: Settings) -> str | None:
    """Why this URL may not be called. It is parsed by the library that would call it."""
    address = httpx.URL(url)
    allowed = {entry.strip().lower() for entry in settings.webhook_hosts.split(",")} - {""}
    port = address.port or {"http": 80, "https": 443}[address.scheme]
    names = {address.host, address.raw_host.decode()}
    names = {f"[{name}]" if ":" in name else name for name in names}
    if allowed & {*names, address.host, *(f"{name}:{port}" for name in names)}:
        return None
    return f"the host {quoted(address.host)} is not among those that the service may call (NSWHITTLE_WEBHOOK_HOSTS)"


def post(url: str, secret: str | None, message_id: str, body: bytes, settings: Settings) -> Try:
    """Only the answer's status is read, and nothing else that the receiver says is kept."""
    status, error = None, host_refusal(url, settings)
    if secret is None:
        error = "the webhook has no secret, as after a restore; set it again"
    elif len(body) > MAX_BODY_BYTES:
        error = f"the message has {len(body):,} bytes, past the limit of {MAX_BODY_BYTES:,}; GET the step instead"
    elif error is None:
        try:
            status = asyncio.run(_status_of(url, _signed(secret, message_id, body), body, settings.webhook_seconds))
        except TimeoutError:
            error = f"the receiver gave no answer in {settings.webhook_seconds:g} s"
        except (httpx.HTTPError, OSError, UnicodeError) as failure:
            is_untrusted = "CERTIFICATE_VERIFY_FAILED" in str(failure)
            cause = "its certificate is not trusted" if is_untrusted else type(failure).__name__
            error = f"the receiver could not be reached ({cause})"
    if status and not httpx.codes.is_success(status):
        error = f"the receiver answered {status}" + ", and redirects are not followed" * (status // 100 == 3)
    return Try(at=now(), status=status, error=error)


def _signed(secret: str, message_id: str, body: bytes) -> dict[str, str]:
    timestamp = str(int(now().timestamp()))
    signature = hmac.digest(signing_key(secret), f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return {
        "webhook-id": message_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        "content-type": "application/json",
        "user-agent": "nswhittle",
    }


async def _status_of(url: str, headers: dict[str, str], body: bytes, seconds: float) -> int:
    """httpx's own timeouts are for each read, so a receiver that drips its answer would never meet them."""
    transport = httpx.AsyncHTTPTransport(verify=_trust())  # below the client: no proxy, cookie or redirect
    async with asyncio.timeout(seconds), transport:
        response = await transport.handle_async_request(httpx.Request("POST", url, headers=headers, content=body))
        await response.aclose()
        return response.status_code


@cache
def _trust() -> ssl.SSLContext:
    return httpx.create_ssl_context()
