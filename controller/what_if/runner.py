"""Answers questions in a low-priority process of its own, so that the live loop never waits for one."""

import asyncio
import pickle
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

from controller.what_if.inputs import PlanInputs
from controller.what_if.question import Question
from controller.what_if.trials import Loss, Outcome, try_change, try_loss
from steering.model.errors import SteeringError
from steering.processes.offload import Worker
from steering.processes.supervisor import ChildOverran

MAX_QUESTIONS = 4
"""The most that may be running or waiting at once."""
NICENESS = 15
"""Below the planning process, which is itself below the controller."""
PLAN_BUDGET_S = 30.0
EACH_CACHE_BUDGET_S = 300.0
TURN_S = 1.0
"""Losses are tried in turns of this length, so that a short question need not wait for a long one."""
IDLE_S = 300.0
"""After this long without a question, the process is ended to free its memory."""

T = TypeVar("T")


class TooManyQuestions(SteeringError):
    pass


class Runner:
    """It belongs to one event loop, and its process ends with that."""

    def __init__(self) -> None:
        self._worker: Worker | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._turns = ThreadPoolExecutor(1, "what-if")
        self._open = 0
        self._idle_since = 0.0

    async def answer(
        self, inputs: PlanInputs, question: Question, abandoned: Callable[[], Awaitable[bool]]
    ) -> Outcome:
        """Raises `TooManyQuestions` at once, or `ChildFailed`. It stops early if `abandoned`."""
        if self._open >= MAX_QUESTIONS:
            raise TooManyQuestions(
                f"{MAX_QUESTIONS} what-ifs are running or waiting already; try again shortly"
            )
        self._open += 1
        try:
            deadline = time.monotonic() + EACH_CACHE_BUDGET_S
            outcome, trial = await self._call(2 * PLAN_BUDGET_S, _begin, inputs, question)
            losses: list[Loss] = []
            while (left := outcome.untried[len(losses) :]) and time.monotonic() < deadline:
                if await abandoned():
                    break
                try:
                    losses += await self._call(
                        TURN_S + PLAN_BUDGET_S, _take_turn, trial, left, question.each_site
                    )
                except ChildOverran:
                    break
            losses.sort(key=lambda loss: (loss.absorbed, -loss.shortfall, -loss.load))
            return replace(outcome, losses=losses, untried=left)
        finally:
            self._open -= 1
            self._idle_since = time.monotonic()

    async def _call(self, budget_s: float, function: Callable[..., T], *arguments: Any) -> T:
        if self._worker is None:
            self._worker = Worker([__name__], NICENESS)
            self._keeper = asyncio.create_task(self._keep(self._worker))
        return await asyncio.wrap_future(
            self._turns.submit(self._worker.call, budget_s, function, *arguments)
        )

    async def _keep(self, worker: Worker) -> None:
        """Close the worker once it is idle, or when the event loop ends and cancels this."""
        try:
            while self._open or time.monotonic() < self._idle_since + IDLE_S:
                await asyncio.sleep(IDLE_S / 10)
        finally:
            self._worker = None
            worker.close()


def _begin(inputs: PlanInputs, question: Question) -> tuple[Outcome, bytes]:
    """Runs in the worker. The trial is returned pickled, so the controller can pass it back at no cost."""
    outcome, trial = try_change(inputs, question)
    return outcome, pickle.dumps(trial) if outcome.untried else b""


def _take_turn(pickled: bytes, names: Sequence[str], are_sites: bool) -> list[Loss]:
    trial, losses = pickle.loads(pickled), []
    deadline = time.monotonic() + TURN_S
    for name in names:
        losses.append(try_loss(trial, name, are_sites))
        if time.monotonic() >= deadline:
            break
    return losses
