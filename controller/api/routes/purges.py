"""Purges: operators and pipelines make them, and the caches' agents fetch and confirm them."""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field

from controller.api.access import MAY_PURGE, Author, TheCaller, TheController, need_cache
from controller.api.refusals import Refusal
from controller.core.heartbeats import current_arrivals
from controller.loop.controller import SAVE_WITHIN_S, Controller
from controller.purging.confirmation import PurgeStatus, purge_status
from controller.purging.log import TooManyPurges
from controller.purging.urls import doubts, read_url
from steering.config.errors import counted, escaped, shown
from steering.model.purges import KEPT_S, LONGEST_POLL_S, MAX_URLS, Progress, Purge
from steering.model.report import Source

log = logging.getLogger(__name__)

BATCH_BYTES = 1 << 20


class NewPurge(BaseModel):
    model_config = ConfigDict(extra="forbid")

    urls: list[str] = Field(min_length=1, max_length=MAX_URLS)
    """Such as https://video.cdn.example.com/a.mp4?v=1. The scheme and the port make no difference."""
    prefix: bool = Field(default=False, strict=True)
    """Whether each stands for all URLs that start with it."""


@dataclass(frozen=True)
class PurgesToDo:
    done: int
    """The id of the last purge that the agent has carried out."""
    purges: list[dict[str, Any]]
    """The next ones, in order. If the first one's `previous` is above `done`, the cache must empty itself."""


class Waiters:
    """The agents' requests that wait for the next purge."""

    def __init__(self) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None
        self._changed, self._is_closed = asyncio.Event(), False

    async def wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(0 if self._is_closed else seconds):
                await self._changed.wait()

    def listen(self) -> None:
        self._loop = asyncio.get_running_loop()

    def wake(self) -> None:
        """From any thread."""
        with suppress(RuntimeError):  # The loop has ended.
            if self._loop:
                self._loop.call_soon_threadsafe(self._wake)

    def close(self) -> None:
        self._is_closed = True
        self.wake()

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()


def purge_routes(waiters: Waiters) -> APIRouter:
    router = APIRouter(tags=["purges"])

    @router.post("/purges", dependencies=[MAY_PURGE])
    def post_purge(body: NewPurge, controller: TheController, by: Author) -> PurgeStatus:
        """Have every cache forget these URLs. The reply comes once the purge is stored, before it is done."""
        urls, mistakes = [], {}
        for number, text in enumerate(body.urls):
            try:
                urls.append(read_url(text, body.prefix, controller.network.topology))
            except ValueError as error:
                mistakes[f"urls.{number}"] = str(error)
        if mistakes:
            raise Refusal.of_fields(mistakes)
        controller.need_store()
        try:
            purge = controller.purges.add(list(dict.fromkeys(urls)), body.prefix, by)
        except TooManyPurges as error:
            raise Refusal(429, str(error)) from None
        what = counted(len(purge.urls), "URL") + " by prefix" * purge.prefix
        log.info("purge %d by %s: %s, the first %s", purge.id, by, what, shown(purge.urls[0]))
        warnings = list(doubts(urls, controller.network.topology))
        if unsaved := controller.purges.file.confirm(SAVE_WITHIN_S):
            warnings.append(f"it is under way, but not saved, so it may not outlast a crash: {unsaved}")
        return replace(_status(controller, purge), warnings=warnings)

    @router.get("/purges/{id}")
    def get_purge(id: int, controller: TheController, caller: TheCaller) -> PurgeStatus:
        """Which caches have carried a purge out, and which have not."""
        if caller.role == "cache":
            raise Refusal(403, f"this token can only fetch the purges of {caller.cache}")
        controller.need_store()
        controller.purges.sync()
        if not (found := controller.purges.after(id - 1)) or found[0].id != id:
            raise Refusal(404, f"no purge has the id {id}; purges are kept for {KEPT_S // 86_400} days")
        return _status(controller, found[0])

    @router.get("/caches/{name}/purges")
    async def get_purges_to_do(
        name: str,
        controller: TheController,
        caller: TheCaller,
        done: Annotated[
            int | None,
            Query(ge=0, lt=2**53, description="Confirms all up to this id; by default, as last confirmed."),
        ] = None,
        instance: Annotated[str, Query(max_length=253, description="As in its reports.")] = "",
        trouble: Annotated[str, Query(max_length=300, description="Why it gets no further.")] = "",
        wait_s: Annotated[
            float, Query(ge=0, le=LONGEST_POLL_S, description="How long to wait if there is nothing to do.")
        ] = 0,
    ) -> PurgesToDo:
        """For a cache's agent: confirm the purges so far, and fetch the next."""
        if caller.role != "operator" and caller.cache != name:
            raise Refusal(403, f"this needs the token of {name}")
        waiters.listen()
        done = await asyncio.to_thread(_confirm, controller, Source(name, escaped(instance)), done, trouble)
        if controller.purges.last <= done:
            await waiters.wait(wait_s)
        purges = controller.purges.after(done)
        before = accumulate((purge.size for purge in purges), initial=0)
        return PurgesToDo(
            done, [p._asdict() for p, size in zip(purges, before, strict=False) if size < BATCH_BYTES]
        )

    return router


def _confirm(controller: Controller, source: Source, done: int | None, trouble: str) -> int:
    need_cache(controller, source.cache)
    controller.need_store()
    controller.purges.sync()
    if done is None:
        done = own.done if (own := controller.store.purges.progress().get(source)) else 0
    controller.store.purges.note(source, Progress(controller.store_time, done, escaped(trouble)))
    return done


def _status(controller: Controller, purge: Purge) -> PurgeStatus:
    view = controller.mirror.view
    current = current_arrivals(view.arrivals, view.settings.health.report_timeout, time.monotonic())
    reporting = (Source(source.cache, escaped(source.instance)) for source in current)
    return purge_status(
        purge, view.network, controller.store.purges.progress(), reporting, controller.store_time
    )
