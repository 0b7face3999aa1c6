"""Rules: schedulers that are one formula for a priority, and how that priority falls within a slot."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, overload

import numpy as np

from allocators.baselines.base import Baseline
from allocators.evaluation import Formula, FormulaBaseline, with_entries
from allocators.kernels.frame import Floats
from allocators.kernels.priority import BY_LOG
from allocators.priority import Fall, Ranking
from allocators.problem import Problem

Scale = Callable[[Floats], Floats]
LEAST_RATE = 1e-150  # a user who was never served comes first
USUAL_WINDOW_FRAMES = 100  # the default of `average.window_frames`
# The averages are raised by this factor, to measure how a priority falls. A smaller one magnifies rounding errors, and
# a larger one more often crosses a threshold in the rule. 17/16 is exact in binary; it was not tuned.
RATE_STEP = 1.0625


def logarithm(priority: Floats) -> Floats:
    """The natural logarithm, with about -691 for 0 and below, so that such a priority stays last without a warning."""
    return np.log(np.maximum(priority, 1e-300))


def rate_history(problem: Problem, own_window_frames: float | None) -> Floats:
    """(window - 1) x average rate, by user. The average after a slot is in proportion to this plus what was served.

    Where nothing gives the window, a utility's offset shows it, since that is (window - 1) * average too.
    """
    average = np.maximum(problem.average_rate, LEAST_RATE)
    window_frames = problem.window_frames or own_window_frames
    if window_frames is not None:
        return (window_frames - 1) * average
    offsets = np.broadcast_to(problem.utility.offset, problem.shape).sum(axis=-1, keepdims=True)
    past_frames = np.where(offsets > 0, offsets / average.sum(axis=-1, keepdims=True), USUAL_WINDOW_FRAMES - 1)
    return np.asarray(past_frames * average)


def _as_it_is(priority: Floats) -> Floats:
    return priority


def _scale_of(priority: Floats) -> Scale:
    """From a priority by (users, subbands) to its logarithm. A cell with a negative one is taken to have logarithms."""
    is_negative = priority < 0
    if not is_negative.any():
        return logarithm
    is_logarithm = (is_negative & (priority > -np.inf)).any(axis=(-2, -1))
    return lambda values: np.where(is_logarithm.reshape(-1, *[1] * (values.ndim - 1)), values, logarithm(values))


def _on_scale(priority: Floats, scale: Scale) -> Floats:
    """A priority of -inf stays below one of 0."""
    if scale is logarithm or scale is _as_it_is:
        return scale(priority)
    return np.where(priority == -np.inf, priority, scale(priority))


def _where_it_falls(entry: Floats, scale: Scale, exponent: Floats) -> Floats:
    """An entry of a tuple on its scale. In a cell where it does not fall it stays exact, as a logarithm would not."""
    if not exponent.any():
        return entry
    return np.where(exponent[..., None].any(axis=-2, keepdims=True), _on_scale(entry, scale), entry)


def _slope(at_lower: Floats, at_higher: Floats) -> Floats:
    """The exponent, to nine decimals, from a logarithm at two averages that are RATE_STEP apart."""
    drop = at_lower - at_higher
    return np.where(np.isfinite(drop), np.rint(drop / math.log(RATE_STEP) * 1e9) / 1e9, 0)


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

    def _exponents(self, problem: Problem, scales: list[Scale]) -> list[Floats]:
        """For each entry of the priority and each user, the k with which it falls as 1 / average rate ^ k.

        An entry before the last is often a class, such as `average_mbps < 2`, which must not fall. Such a step
        shows only when the averages are raised, or only when they are lowered. So the smaller of the two counts.
        """

        def entries_at(rate_factor: float) -> list[Floats]:
            entries = with_entries(self._evaluate(problem, quality, rate_factor), len(scales))
            return [scale(entry) for scale, entry in zip(scales, entries, strict=True)]

        quality = problem.quality
        now = entries_at(1.0)
        exponents = list(map(_slope, now, entries_at(RATE_STEP)))
        if len(scales) > 1 and any(exponent.any() for exponent in exponents[:-1]):
            below = list(map(_slope, entries_at(1 / RATE_STEP), now))
            for entry, (down, up) in enumerate(zip(below[:-1], exponents, strict=False)):
                exponents[entry] = np.where(abs(down) < abs(up), down, up)
        return exponents

    def _falling_ranking(self, problem: Problem, ranking: Ranking) -> tuple[Ranking, Fall]:
        """The ranking as logarithms, each of which falls by its exponent x ln(new average / old average)."""
        priority, leading, skipped = ranking
        if skipped is not None:  # their priorities do not count, and so must not decide on the scale
            priority, leading, _ = Ranking(priority, leading).mapped(lambda entry: np.where(skipped, 0, entry))
        scale = _as_it_is if self._logarithmic else _scale_of(priority)
        history = rate_history(problem, self._window_frames)
        exponent: Any = self._rate_exponent
        of_leading: list[Floats] = []
        if isinstance(exponent, str):
            exponent = getattr(self, exponent)
        elif exponent is None:
            scales = list(map(_scale_of, leading))
            *of_leading, exponent = self._exponents(problem, [*scales, scale])
            leading = leading and tuple(map(_where_it_falls, leading, scales, of_leading))
        fall = Fall(BY_LOG, exponent, history, tuple(of_leading))
        return Ranking(_on_scale(priority, scale), leading, skipped), fall


def _signature(own: list[inspect.Parameter]) -> inspect.Signature:
    """That of a rule's class: the block size, the formula's own parameters, and the options of all baselines."""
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
            A tuple of priorities is compared from the left. `users.skip(mask)` leaves users unserved.
        tune: the values of its parameters that `tune: true` tries.
        logarithmic: for `turn: block`, whether the formula gives the logarithm of its priority (of a tuple: the last).
        rate_exponent: for `turn: block`, the k with which the priority is proportional to 1 / average rate ^ k, or
            the name of the parameter that holds it. By default, it is measured in each slot. If it is given, it
            holds for the last entry of a tuple, and the others do not fall.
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
