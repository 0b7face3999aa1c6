"""A scheduler as one formula."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, overload

import numpy as np

from allocators.baselines.base import Baseline
from allocators.evaluation import Formula, FormulaBaseline
from allocators.kernels.frame import Floats
from allocators.kernels.priority import BY_LOG
from allocators.priority import Fall
from allocators.problem import Problem

LEAST_RATE = 1e-150  # a user who was never served comes first
USUAL_WINDOW_FRAMES = 100
RATE_STEP = 1.0625  # the averages are raised by this factor, to see how a priority falls


def logarithm(priority: Floats) -> Floats:
    """A priority of 0 stays last, without a warning."""
    return np.log(np.maximum(priority, 1e-300))


def rate_history(problem: Problem, own_window_frames: float | None) -> Floats:
    """The average rate after a frame is in proportion to this plus what was served: (window - 1) * average.

    Where nothing gives the window, a utility's offset shows it, since that is (window - 1) * average too.
    """
    average = np.maximum(problem.average_rate, LEAST_RATE)
    window_frames = problem.window_frames or own_window_frames
    if window_frames is not None:
        return (window_frames - 1) * average
    offsets = np.broadcast_to(problem.utility.offset, problem.shape).sum(axis=-1, keepdims=True)
    past_frames = np.where(offsets > 0, offsets / average.sum(axis=-1, keepdims=True), USUAL_WINDOW_FRAMES - 1)
    return np.asarray(past_frames * average)


class Rule(FormulaBaseline):
    """The base of the classes that `rule` makes."""

    __signature__: ClassVar[inspect.Signature]
    _logarithmic: ClassVar[bool]
    _rate_exponent: ClassVar[float | str | None]
    _check: ClassVar[Callable[..., None]]

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        given = self.__signature__.bind(*arguments, **keywords)
        given.apply_defaults()
        own = {name: given.arguments.pop(name) for name in self._parameters}
        options = given.arguments.pop("options", {})
        super().__init__(**given.arguments, **options)
        type(self)._check(**own)
        vars(self).update(own)

    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        """The logarithm of a priority falls by exponent x ln(new average / old average)."""
        is_logarithm: Any = self._logarithmic
        if not is_logarithm and (priority < 0).any():  # a cell with negative priorities is taken to have logarithms
            is_logarithm = ((priority < 0) & (priority > -np.inf)).any(axis=(-2, -1), keepdims=True)

        def as_logarithm(values: Floats) -> Floats:
            if isinstance(is_logarithm, bool):
                return values if is_logarithm else logarithm(values)
            return np.where(is_logarithm, values, logarithm(values))

        exponent: Any = self._rate_exponent
        if isinstance(exponent, str):
            exponent = getattr(self, exponent)
        elif exponent is None:
            now, later = (self._evaluate(problem, problem.quality, factor)[..., None] for factor in (1.0, RATE_STEP))
            with np.errstate(invalid="ignore"):
                drop = (as_logarithm(now) - as_logarithm(later))[..., 0]
            exponent = np.where(np.isfinite(drop), np.round(drop / math.log(RATE_STEP), 9), 0)
        return as_logarithm(priority), Fall(BY_LOG, exponent, rate_history(problem, self._window_frames))


def _signature(own: list[inspect.Parameter]) -> inspect.Signature:
    shared = inspect.signature(Baseline)
    options = inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)
    block_size = shared.parameters["block_size"]
    if any(parameter.default is parameter.empty for parameter in own):  # it could not follow `block_size` by position
        own = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own]
    return inspect.Signature([block_size, *own, options]) if own else shared


@overload
def rule(formula: Formula, /) -> type[Rule]: ...
@overload
def rule(
    *,
    tune: Mapping[str, Sequence[Any]] | None = None,
    logarithmic: bool = False,
    rate_exponent: float | str | None = None,
    check: Callable[..., None] | None = None,
    packets_shown: int | None = None,
) -> Callable[[Formula], type[Rule]]: ...
def rule(
    formula: Formula | None = None,
    /,
    *,
    tune: Mapping[str, Sequence[Any]] | None = None,
    logarithmic: bool = False,
    rate_exponent: float | str | None = None,
    check: Callable[..., None] | None = None,
    packets_shown: int | None = None,
) -> Any:
    """Turn a formula for a priority into an allocator class, with every option of the baselines.

    Args:
        formula: takes `Users` and its own parameters, and returns a priority for each user. The highest is first.
        tune: the values of its parameters that `tune: true` tries.
        logarithmic: for `turn: block`, whether the formula gives the logarithm of its priority.
        rate_exponent: for `turn: block`, the k with which the priority is proportional to 1 / average rate ^ k, or
            the name of the parameter that holds it. By default, it is measured in each frame.
        check: takes the parameters, and raises ValueError if they are out of range.
        packets_shown: the columns of `users.packet_size` and `users.packet_time_left_s`; 8 by default.

    Examples:
        >>> from allocators import Logarithmic, create
        >>> @rule
        ... def my_rule(users, fairness=1.0):
        ...     return users.quality / users.average_rate**fairness
        >>> problem = Problem([1, 0.5], average_rate=[9, 4], total=10, utility=Logarithmic(1))
        >>> create(my_rule).allocate(problem).resource, create(my_rule, fairness=0.5).allocate(problem).resource
        (array([ 0., 10.]), array([10.,  0.]))
    """

    def make(formula: Formula) -> type[Rule]:
        if not inspect.isfunction(formula) or not inspect.signature(formula).parameters:
            raise ValueError("@rule needs a function whose first argument is the users, as in def my_rule(users): ...")
        own = list(inspect.signature(formula).parameters.values())[1:]
        for parameter in own:
            if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                raise ValueError(f"the rule {formula.__name__} must list its parameters by name")
            if hasattr(Rule, parameter.name) or parameter.name in ("options", *inspect.signature(Baseline).parameters):
                raise ValueError(f"the rule {formula.__name__} cannot have a parameter {parameter.name}: all rules do")
        members = {name: getattr(formula, name) for name in ("__module__", "__qualname__", "__doc__")}
        members |= {parameter.name: parameter.default for parameter in own}
        members |= {"_formula": formula, "_parameters": tuple(parameter.name for parameter in own)}
        members |= {"_logarithmic": logarithmic, "_rate_exponent": rate_exponent, "_check": check or dict}
        members |= {"__signature__": _signature(own), "_tuned_values": tune or {}}
        if packets_shown is not None:
            members["packets_shown"] = packets_shown
        return type(Rule)(formula.__name__, (Rule,), members)  # type: ignore[misc, no-any-return]

    return make(formula) if formula else make
