"""A link for code that has no event loop."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

from swingwatch.messages.base import Message
from swingwatch.mqtt.inbox import Received
from swingwatch.mqtt.link import Link

log = logging.getLogger(__name__)


class LinkThread:
    """Runs `link` on a thread of its own inside `with`, and calls `on_message` there. Any thread may send."""

    def __init__(self, link: Link, on_message: Callable[[Received], object] = lambda _: None) -> None:
        self.link = link
        self._on_message = on_message
        self._entered: Future[None] = Future()
        self._loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(target=self._run, name="link", daemon=True)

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
                except Exception as error:
                    self.link.inbox.reject(f"{received.message.channel}: {error!r:.300}")
                    log.debug("the handler failed", exc_info=True)
