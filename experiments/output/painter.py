"""Drawing a campaign's figures. That is most of a small run's time, so a second process takes a share.

It is started before the simulation, loads Matplotlib meanwhile, and begins with the first figures
while this process writes the tables. This process then draws from the last figure backwards.
"""

import importlib
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, suppress
from typing import Self

from experiments.campaign.stored import StoredCampaign
from experiments.output.pictures import Picture
from experiments.pool import first_done, local_pool

HELPER_QUEUE = 3


def _warm_up() -> None:
    importlib.import_module("experiments.output.figures")


def _paint(campaign: StoredCampaign, number: int) -> Picture | None:
    """None if there are fewer figures."""
    from experiments.output import figures, rendering, style

    plans = list(figures.plans_of(campaign))
    with style.house_style():
        return rendering.to_picture(plans[number]()) if number < len(plans) else None


class Painter:
    """With `shared`, a second process helps once `call_helper` has started it."""

    def __init__(self, *, shared: bool) -> None:
        self._shared, self._stack = shared, ExitStack()
        self._helper: Executor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def call_helper(self) -> None:
        if self._shared and self._helper is None:
            self._helper = self._stack.enter_context(local_pool(1))
            self._helper.submit(_warm_up)

    def begin(self, campaign: StoredCampaign) -> None:
        self._campaign, self._next_for_helper = campaign, 0
        self._with_helper: dict[int, Future[Picture | None]] = {}
        self._keep_helper_busy(before=HELPER_QUEUE + 1, queue=HELPER_QUEUE + 1)

    def _keep_helper_busy(self, before: int, queue: int) -> None:
        with suppress(BrokenExecutor):
            while (
                self._helper
                and self._next_for_helper < before
                and sum(not f.done() for f in self._with_helper.values()) < queue
            ):
                self._with_helper[self._next_for_helper] = self._helper.submit(
                    _paint, self._campaign, self._next_for_helper
                )
                self._next_for_helper += 1

    def finish(self) -> list[Picture]:
        from experiments.output import figures

        count, pictures = len(list(figures.plans_of(self._campaign))), {}
        for number in reversed(range(count)):
            self._keep_helper_busy(before=number, queue=HELPER_QUEUE)
            if number in self._with_helper:
                with suppress(BrokenExecutor):
                    pictures[number] = first_done([self._with_helper[number]]).pop().result()
            if number not in pictures:
                pictures[number] = _paint(self._campaign, number)
        return [picture for number in range(count) if (picture := pictures[number])]
