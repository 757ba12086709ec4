"""Logs as one JSON object a line, on stderr, with the request's id and without secrets."""

import logging
import re
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

import structlog
from pydantic import SecretStr

from nswhittle.service.runtime.settings import Settings


def configure_logs(settings: Settings) -> None:
    secrets = sorted(_secrets(settings), key=len, reverse=True)
    pattern = re.compile("|".join([r"nsw_[\w-]{43}", r"whsec_[\w+/=]{16,}", *map(re.escape, secrets)]))

    def redact(_logger: Any, _level: str, event: Any) -> Any:
        return event | {
            field: pattern.sub("***", str(event[field])) for field in ("event", "exception") if field in event
        }

    formatter = structlog.stdlib.ProcessorFormatter(
        processors=[
            structlog.stdlib.ExtraAdder(allow=("method", "route", "cohort", "status", "milliseconds", "key")),
            structlog.stdlib.add_logger_name,
            structlog.stdlib.ProcessorFormatter.remove_processors_meta,
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            redact,
            structlog.processors.JSONRenderer(),
        ]
    )
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("nswhittle").setLevel(settings.log_level.upper())
    logging.captureWarnings(True)


def _secrets(settings: Settings) -> set[str]:
    found = {value.get_secret_value() for _, value in settings if isinstance(value, SecretStr)}
    for url in list(found):
        with suppress(ValueError):
            if password := urlsplit(url).password:
                found |= {password, unquote(password)}
    return found - {""}
