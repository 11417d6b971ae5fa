"""A link for code that has no event loop."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

from swingwatch.errors import InputError
from swingwatch.messages.base import Message
from swingwatch.mqtt.inbox import Received
from swingwatch.mqtt.link import Link

log = logging.getLogger(__name__)

FAULT_STANDS = 30.0
"""Seconds for which a handler's failure keeps the service unhealthy."""


class LinkThread:
    """Runs `link` on a thread of its own inside `with`, and calls `on_message` there. Any thread may send."""

    def __init__(self, link: Link, on_message: Callable[[Received], object] = lambda _: None) -> None:
        self.link = link
        self._on_message = on_message
        self._entered: Future[None] = Future()
        self._loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(target=self._run, name="link", daemon=True)
        self._failures = 0
        self._recovery: asyncio.TimerHandle | None = None

    def __enter__(self) -> Self:
        self._task = self._loop.create_task(self._listen())
        self._thread.start()
        try:
            self._entered.result()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(RuntimeError):  # The loop has closed already.
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(10)

    def send(self, message: Message, name: str | None = None) -> None:
        self._loop.call_soon_threadsafe(self.link.send, message, name)

    def report(self, **changes: Any) -> None:
        self._loop.call_soon_threadsafe(lambda: self.link.report(**changes))

    def flush(self, timeout: float = 5) -> bool:
        return asyncio.run_coroutine_threadsafe(self.link.flush(timeout), self._loop).result()

    def _run(self) -> None:
        try:
            self._loop.run_until_complete(self._task)
        except BaseException as error:
            if not self._entered.done():
                self._entered.set_exception(error)
        finally:
            self._loop.run_until_complete(asyncio.sleep(0))
            self._loop.close()

    async def _listen(self) -> None:
        async with self.link:
            self._entered.set_result(None)
            async for received in self.link:
                try:
                    self._on_message(received)
                except InputError as error:
                    self.link.inbox.reject(f"{received.message.channel}: {error!s:.300}")
                except Exception as error:
                    self._fail(f"The service failed on a message on `{received.message.channel}`: {error!r:.300}")

    def _fail(self, words: str) -> None:
        """The failure is ours, and not the message's. The log thins out, so that a flood cannot fill the disk."""
        self._failures += 1
        if self._failures.bit_count() == 1:
            log.exception("%s (%d so far)", words, self._failures)
        self.link.report(faults=(words,))
        if self._recovery:
            self._recovery.cancel()
        self._recovery = self._loop.call_later(FAULT_STANDS, lambda: self.link.report(faults=()))
