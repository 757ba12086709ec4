"""Settings of the process, read from NSWHITTLE_* environment variables."""

from functools import lru_cache
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveInt, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from nswhittle.service.errors import Invalid

ENVIRONMENT_PREFIX = "NSWHITTLE_"
STORE_VARIABLES = {
    ENVIRONMENT_PREFIX + name for name in ("DATABASE_URL", "REDIS_URL", "REDIS_CLUSTER", "JOBS_REDIS_URL")
}


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=ENVIRONMENT_PREFIX, env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("nswhittle-data")
    database_url: SecretStr | None = None
    redis_url: SecretStr | None = None
    redis_cluster: bool = False
    redis_prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]+$")] = "nswhittle"
    jobs_redis_url: SecretStr | None = None

    api_key: SecretStr | None = None
    allow_no_key: bool = False
    allowed_hosts: str = ""  # separated by commas
    webhook_hosts: str = ""  # the only ones that may be called, separated by commas
    webhook_seconds: Annotated[float, Field(gt=0, le=60)] = 10  # for the whole of one try

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    compile_at_start: bool = True
    snapshot_interval: PositiveInt = 10
    rebuild_patience_seconds: Annotated[float, Field(ge=0)] = 10  # a longer rebuild goes on in the background
    job_silence_seconds: PositiveInt = 30  # after which a job's worker counts as dead
    memory_cache_bytes: Annotated[int, Field(ge=0)] = 1_000_000_000

    max_body_bytes: PositiveInt = 64_000_000
    max_upload_bytes: PositiveInt = 1_000_000_000
    max_arms: PositiveInt = 2_000_000
    max_cells: PositiveInt = 16_000_000  # arms × states²
    max_window_cells: PositiveInt = 100_000_000  # arms × the longest window, on the paper policy
    max_inbox_events: PositiveInt = 5_000_000  # that wait, in one cohort
    max_queued_jobs: PositiveInt = 20
    max_requests_per_second: PositiveInt = 1000

    def as_environment(self) -> dict[str, str]:
        """The variables that give a child process these settings."""
        plain = {name: value.get_secret_value() if isinstance(value, SecretStr) else value for name, value in self}
        return {ENVIRONMENT_PREFIX + name.upper(): str(value) for name, value in plain.items() if value is not None}


def read_settings(**given: object) -> Settings:
    """The environment's settings, overridden by those given that are not None."""
    try:
        return Settings(**{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        raise Invalid(f"{ENVIRONMENT_PREFIX}{str(first['loc'][0]).upper()}: {first['msg']}") from None


@lru_cache(16)  # asked at every request to a service with no key
def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
