"""Work that goes on in threads beside the requests, until the worker stops."""

import logging
import threading
from collections.abc import Callable
from weakref import WeakKeyDictionary

from nswhittle.service.errors import Refusal
from nswhittle.service.store.stores import Stores

_STOP_SECONDS = 10

log = logging.getLogger(__name__)


class _Background:
    def __init__(self) -> None:
        self.stopping = threading.Event()
        self.threads: list[threading.Thread] = []


_backgrounds: WeakKeyDictionary[Stores, _Background] = WeakKeyDictionary()


def in_background(stores: Stores, work: Callable[[], object]) -> None:
    def run() -> None:
        try:
            work()
        except Refusal as refusal:
            log.warning("work in the background stopped, and is left to the next request: %s", refusal)
        except Exception:
            log.exception("work in the background failed")

    background, thread = _backgrounds.setdefault(stores, _Background()), threading.Thread(target=run, daemon=True)
    thread.start()
    background.threads = [*filter(threading.Thread.is_alive, background.threads), thread]


def stopping(stores: Stores) -> threading.Event:
    return _backgrounds.setdefault(stores, _Background()).stopping


def stop_background(stores: Stores) -> None:
    stopping(stores).set()
    for thread in _backgrounds[stores].threads:
        thread.join(_STOP_SECONDS)
