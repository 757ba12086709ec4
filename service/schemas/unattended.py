"""A cohort's `schedule` and `webhook`, as users write them."""

import base64
from datetime import UTC, datetime
from typing import Self
from zoneinfo import ZoneInfo, available_timezones

import httpx
from cronsim import CronSim, CronSimError
from pydantic import Field, SecretStr, field_validator, model_validator

from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.fields import Input

_SECRET_PREFIX = "whsec_"
_SECRET_BYTES = range(16, 129)  # the specification advises 24 to 64


class Schedule(Input):
    """When the service takes a step from the cohort's inbox by itself."""

    cron: str = Field(max_length=200, description="Minute, hour, day of the month, month and weekday: `0 6 * * 1`")
    timezone: str = Field("UTC", max_length=64, description="The zone whose clocks count, such as `Asia/Kolkata`")

    @field_validator("timezone")
    @classmethod
    def _known(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (LookupError, ValueError, OSError):
            like = sorted(zone for zone in available_timezones() if zone.lower().endswith(name.lower()))
            example = like[0] if like and name else "Asia/Kolkata"
            raise ValueError(f"there is no time zone {quoted(name)}; write it like {example}") from None
        return name

    @model_validator(mode="after")
    def _comes_round(self) -> Self:
        fields = self.cron.split()
        try:
            if len(fields) == 6 and fields[1:3] != ["*", "*"]:  # the library would skip a time that the clocks skip
                raise CronSimError("a sixth field, for seconds, needs * as the minute and the hour")
            self.due_after(datetime.now(UTC))
        except (CronSimError, StopIteration) as error:
            cause = str(error).lower() or "no date matches it"
            raise ValueError(f'cron {quoted(self.cron)}: {cause}; Mondays at 6:00 are "0 6 * * 1"') from None
        return self

    def due_after(self, moment: datetime) -> datetime:
        """In UTC. A time of day that the clocks skip is due when they have changed, and one they repeat is due once."""
        times = (due.astimezone(UTC) for due in CronSim(self.cron, moment.astimezone(ZoneInfo(self.timezone))))
        return next(due for due in times if due > moment)

    def date_of(self, due: datetime) -> str:
        """What the step that is due then is called: its day, with the time if a day can have several."""
        local = due.astimezone(ZoneInfo(self.timezone))
        fields = self.cron.split()
        return local.date().isoformat() if len(fields) == 5 and "".join(fields[:2]).isdecimal() else local.isoformat()


class Webhook(Input):
    """Where each decision and alert is posted, signed as the Standard Webhooks specification says."""

    url: str = Field(max_length=2000, description="Its host must be in the service's `NSWHITTLE_WEBHOOK_HOSTS`")
    secret: SecretStr | None = Field(
        None,
        exclude=True,  # from every answer, event and archive; the store keeps it apart from the settings
        description="`whsec_` and 24 to 64 random bytes in base64. Never shown again. Left out, it stays as it is",
    )

    @field_validator("url")
    @classmethod
    def _is_plain(cls, text: str) -> str:
        try:
            url = httpx.URL(text)
            is_whole = url.scheme in ("http", "https") and url.host and 0 <= (url.port or 0) < 2**16
        except (httpx.InvalidURL, ValueError):
            is_whole = False
        if not is_whole:
            raise ValueError("must look like https://example.org/lists")
        if url.userinfo:
            raise ValueError("must not hold a user or a password, as it is shown to readers; check the signature")
        return text

    @field_validator("secret", mode="before")
    @classmethod
    def _is_a_key(cls, secret: object) -> object:
        if secret is None or isinstance(secret, SecretStr):
            return secret
        if isinstance(secret, str) and secret.startswith(_SECRET_PREFIX) and len(signing_key(secret)) in _SECRET_BYTES:
            return secret
        raise ValueError("must be whsec_ and then 24 to 64 random bytes in base64, as from `openssl rand -base64 32`")


def signing_key(secret: str) -> bytes:
    """Empty if it is not base64."""
    text = secret.removeprefix(_SECRET_PREFIX).rstrip("=")
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        return b""
