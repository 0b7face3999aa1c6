"""Drawing figures. That is most of a small run's time, so a second process takes a share.

It is started before the simulation, loads Matplotlib meanwhile, and begins with the first figures
while this process writes the tables. This process then draws from the last figure backwards.
"""

from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, suppress
from importlib import import_module

from experiments.output.pictures import Picture
from experiments.pool import first_done, local_pool

HELPER_QUEUE = 3


def _warm_up(module: str) -> None:
    import_module(module)


def _paint(module: str, results: object, number: int) -> Picture | None:
    """None if there are fewer figures."""
    from experiments.output.rendering import to_picture

    plans = list(import_module(module).plans_of(results))
    return to_picture(plans[number]) if number < len(plans) else None


class Painter(ExitStack):
    """Draws the figures that `plans_of` in `module` lists. It goes by name, because Matplotlib is slow to load.

    With `shared`, a second process helps once `call_helper` has started it.
    """

    def __init__(self, *, shared: bool, module: str = "experiments.output.figures") -> None:
        super().__init__()
        self._shared, self._module = shared, module
        self._helper: Executor | None = None
        self._handed_over: list[Future[Picture | None]] = []

    def call_helper(self) -> None:
        if self._shared and self._helper is None:
            self._helper = self.enter_context(local_pool(1))
            self._helper.submit(_warm_up, self._module)

    def begin(self, results: object) -> None:
        self._results = results
        self._keep_helper_busy(before=HELPER_QUEUE)

    def _keep_helper_busy(self, before: int) -> None:
        for number in range(len(self._handed_over), before):
            if self._helper is None or sum(not future.done() for future in self._handed_over) >= HELPER_QUEUE:
                return
            with suppress(BrokenExecutor):
                self._handed_over.append(self._helper.submit(_paint, self._module, self._results, number))

    def _picture(self, number: int) -> Picture | None:
        self._keep_helper_busy(before=number)
        if number < len(self._handed_over):
            with suppress(BrokenExecutor):
                return first_done([self._handed_over[number]]).pop().result()
        return _paint(self._module, self._results, number)

    def finish(self) -> list[Picture]:
        count = len(list(import_module(self._module).plans_of(self._results)))
        backwards = [self._picture(number) for number in reversed(range(count))]
        return [picture for picture in reversed(backwards) if picture]
