"""Finding out whether a rule keeps the cells of a batch apart, from the operations that it applies.

The rule is called with a `Traced` in place of each array. A `Traced` computes as its array does, and knows which of
its axes counts the cells. An operation passes if it is known to give each cell what a call for that cell alone would
give. Anything else is a finding: a reduction or an index across cells, a truth value, a conversion to a plain array,
or a function that is not listed here.

The values play no part. A rule can branch on them only through a truth value or a conversion, and both are findings.
So a rule without findings applies the same operations in every slot, unless it keeps a state of its own.
"""

import inspect
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from types import CellType, FunctionType
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


def _functions(names: str) -> frozenset[Any]:
    return frozenset(getattr(np, name) for name in names.split())


# Besides all ufuncs, such as np.log, np.maximum and those of scipy.special.
ELEMENTWISE = _functions(
    "where select clip round around nan_to_num isclose isposinf isneginf copy broadcast_to "
    "array asarray asanyarray ascontiguousarray zeros ones full empty zeros_like ones_like full_like empty_like"
)
# Elementwise in the argument at this position. The other arguments are a table.
LOOK_UPS = {np.interp: 0, np.digitize: 0, np.isin: 0, np.searchsorted: 1, np.take: 1, np.polyval: 1}
ALONG_AN_AXIS = _functions(
    "sum prod mean average median std var min max amin amax ptp any all count_nonzero argmin argmax percentile "
    "quantile nansum nanmean nanmedian nanstd nanmin nanmax sort argsort cumsum cumprod diff roll flip "
    "take_along_axis put_along_axis"
)
# NumPy does not hand these over to the type of their argument, so `np` itself is replaced in the rule.
CONSTRUCTORS = _functions("array asarray asanyarray ascontiguousarray zeros ones full empty arange linspace")
METHODS = frozenset(
    {"clip", "round", "copy", "sum", "prod", "mean", "std", "var", "min", "max", "any", "all", "argmin", "argmax"}
    | {"argsort", "cumsum", "cumprod", "take", "searchsorted"}
)
"""The methods of an array that do what NumPy's function of that name does."""

Layout = Any
"""Where the cells are in an array: the number of axes after theirs. None for a constant, which is the same for all
cells. For the flat result of `array[mask]`, it is that mask."""


_findings: ContextVar[list[str] | None] = ContextVar("findings", default=None)


def trace(formula: Callable[..., Any], users: object, parameters: dict[str, Any]) -> str | None:
    """Call a rule with traced `users`, and return its first finding in words; None if it keeps the cells apart."""
    findings: list[str] = []
    token = _findings.set(findings)
    try:
        stand_in = partial(_stand_in, formula.__code__.co_filename)
        answer = stand_in(formula)(users, **{name: stand_in(value) for name, value in parameters.items()})
        for entry in answer if type(answer) is tuple else [answer]:
            require_by_user(entry)
    except Exception as error:  # if it is a true fault, it comes again in the calls for single cells
        findings.append(f"it raises {type(error).__name__} on a batch of cells")
    finally:
        _findings.reset(token)
    return findings[0] if findings else None


def note(what: str) -> None:
    """Record a finding, with the line of the rule's file in which it happened."""
    findings, frame = _findings.get(), inspect.currentframe()
    if findings is None or findings:
        return
    while frame and not isinstance(frame.f_globals, _Globals):
        frame = frame.f_back
    place = f"line {frame.f_lineno} of {Path(frame.f_code.co_filename).name}" if frame else "it"
    findings.append(f"{place} {what}")


def require_by_user(values: Any) -> None:
    """For what a rule hands back, which must line up with `users.quality`."""
    _common_layout([Traced(np.empty((0, 0)), 1), values])


def _stand_in(file: str, value: Any) -> Any:
    """What the traced rule gets in place of a parameter, or of a name from outside it.

    Its constant arrays are traced too, so that `table[users.group]` can be followed. For that, each function of the
    rule's file is copied, with stand-ins for its global and enclosed names.
    """
    if value is np:
        return _Numpy()
    if type(value) is np.ndarray:
        return Traced(value, None)
    if type(value) is not FunctionType or value.__code__.co_filename != file:
        return value
    closure = tuple(
        CellType(Traced(cell.cell_contents, None)) if type(cell.cell_contents) is np.ndarray else cell
        for cell in value.__closure__ or ()
    )
    copy = FunctionType(value.__code__, _Globals(value.__globals__, file), value.__name__, value.__defaults__, closure)
    copy.__kwdefaults__, copy.__dict__ = value.__kwdefaults__, value.__dict__
    return copy


class _Globals(dict[str, Any]):
    """A module's names, each replaced by its stand-in when it is looked up."""

    def __init__(self, original: dict[str, Any], file: str) -> None:
        super().__init__({name: original[name] for name in ("__name__", "__builtins__") if name in original})
        self._original, self._file = original, file

    def __missing__(self, name: str) -> Any:
        return _stand_in(self._file, self._original[name])


class _Numpy:
    """The module `numpy`, with constructors that return traced arrays."""

    def __getattr__(self, name: str) -> Any:
        member = getattr(np, name)
        if callable(member) and member in CONSTRUCTORS:
            return lambda *arguments, **keywords: _apply(member, arguments, keywords)
        return member


def _plain(thing: Any) -> Any:
    if type(thing) in (list, tuple):
        return type(thing)(map(_plain, thing))
    return thing._value if isinstance(thing, _Proxy) else thing


def _has_cells(thing: Any) -> bool:
    if type(thing) in (list, tuple):
        return any(map(_has_cells, thing))
    return isinstance(thing, _Proxy) and thing._layout is not None


def _traced(result: Any, layout: Layout) -> Any:
    if _findings.get() != []:  # after a finding, or after the call, all goes on with plain arrays
        return result
    if type(result) is tuple:
        return tuple(_traced(part, layout) for part in result)
    return Traced(result, layout) if isinstance(result, np.ndarray) else result


def _compute(function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    return function(*_plain(arguments), **{name: _plain(value) for name, value in keywords.items()})


def _common_layout(operands: Iterable[Any]) -> Layout:
    """The layout of an elementwise result. It is a finding if the operands' axes of cells do not line up."""
    layouts, constant_axes = [], 0
    for operand in operands:
        if not isinstance(operand, _Proxy):
            constant_axes = max(constant_axes, 0 if isinstance(operand, type | None) else np.ndim(operand))
        elif operand._layout is None:
            constant_axes = max(constant_axes, operand._value.ndim)
        else:
            layouts.append(operand._layout)
    if not layouts:
        return None
    layout = layouts[0]
    if any(other is not layout for other in layouts):
        note("has arrays whose axes do not line up in a batch, as after a reduction without keepdims=True")
    elif constant_axes > (layout if isinstance(layout, int) else 0):
        note("has a constant array with an axis that would run across cells")
    return layout


def _layout_along(name: str, array: Any, axis: Any, others: Iterable[Any], result: Any) -> Layout:
    """The layout after a reduction or a sort. The axis must be the same one in a batch as in a single cell."""
    layout = _common_layout([array, *others])
    if isinstance(axis, int) and _has_cells(array) and isinstance(layout, int):
        if -layout <= axis < 0:
            return layout if result is None else layout + result.ndim - array._value.ndim
        if 0 <= axis < array._value.ndim - layout - 1:  # the subbands, which come before the cells
            return layout
    note(f"applies `{name}` across cells")
    return None


def _elementwise_operands(function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> list[Any] | None:
    """The operands whose elements make those of the result; None if the function is not elementwise."""
    operands = [*arguments, *keywords.values()]
    if hasattr(function, "nin") and function.signature is None:  # a ufunc, be it NumPy's or Numba's
        outputs = keywords.get("out", ())
        return [*arguments, *outputs, keywords.get("where")] if all(map(_has_cells, outputs)) else None
    if function is np.select and len(arguments) >= 2:
        return [*arguments[0], *arguments[1], *operands[2:]]
    if function is np.where and len(operands) == 1:  # this gives indices
        return None
    return operands if function in ELEMENTWISE and "ndmin" not in keywords else None


_signature = cache(inspect.signature)


def _apply(function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any], method: Any = None) -> Any:
    """Call a function of NumPy, or the method of that name, on the plain arrays, and trace its result."""
    compute, operands = partial(_compute, method or function, arguments, keywords), [*arguments, *keywords.values()]
    if not _has_cells(operands):
        return _traced(compute(), None)
    if (aligned := _elementwise_operands(function, arguments, keywords)) is not None:
        layout = _common_layout(aligned)
        return _traced(compute(), layout)
    if function in ALONG_AN_AXIS:
        given, result = _signature(function).bind(*arguments, **keywords).arguments, compute()
        axis = given.pop("axis", _signature(function).parameters["axis"].default)
        array, *others = given.values()
        adds_an_axis = np.ndim(given.get("q", 0)) > 0
        return _traced(result, _layout_along(function.__name__, array, None if adds_an_axis else axis, others, result))
    position = LOOK_UPS.get(function, len(arguments))
    if position < len(arguments) and not _has_cells(operands[:position] + operands[position + 1 :]):
        result = compute()
        if result.shape == np.shape(_plain(arguments[position])):
            return _traced(result, _common_layout([arguments[position]]))
    note(f"calls `{function.__name__}`, which may reach across cells")
    return compute()


def _escape(method: str, what: str) -> Callable[..., Any]:
    """A method of a proxy that hands values to Python or to foreign code, where they cannot be followed."""

    def escape(self: "_Proxy", *arguments: Any, **keywords: Any) -> Any:
        if self._layout is not None:
            note(what)
        return getattr(self._value, method)(*arguments, **keywords)

    return escape


class _Proxy:
    """A value that holds all cells of a batch. Any use that a subclass does not provide for is a finding."""

    def __init__(self, value: Any, layout: Layout) -> None:
        self._value, self._layout = value, layout

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # such as __array_interface__, so that NumPy goes on to __array__
            raise AttributeError(name)
        if self._layout is not None:
            note(f"uses `.{name}`, which spans all cells")
        return getattr(self._value, name)

    def __repr__(self) -> str:
        return repr(self._value)

    __len__ = _escape("__len__", "takes a length, which counts the cells")
    __iter__ = _escape("__iter__", "iterates over an array")
    __reduce_ex__ = _escape("__reduce_ex__", "pickles or copies an array")


class TracedShape(_Proxy):
    """An array's shape. It can be passed on whole, as to np.ones, and its last entries can be read."""

    def __getitem__(self, index: Any) -> Any:
        if not (isinstance(index, int) and isinstance(self._layout, int) and -self._layout <= index < 0):
            note("reads a shape, which counts the cells")
        return self._value[index]

    __eq__ = _escape("__eq__", "compares a shape, which counts the cells")
    __hash__ = _escape("__hash__", "compares a shape, which counts the cells")


class Traced(_Proxy, NDArrayOperatorsMixin):
    """An array whose operations are checked. It is no `ndarray`, since np.asarray would unwrap that unnoticed."""

    __array__ = _escape("__array__", "turns an array into a plain one, as SciPy and most libraries do")
    __bool__ = _escape("__bool__", "takes an array's truth value")
    __float__ = _escape("__float__", "turns an array into one number")
    __int__ = _escape("__int__", "turns an array into one number")
    __index__ = _escape("__index__", "uses an array as an index into a list, or into an array from another file")

    def __array_function__(self, function: Any, _: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        return _apply(function, arguments, keywords)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method in ("reduce", "accumulate") and _has_cells(inputs):
            result = _compute(getattr(ufunc, method), inputs, keywords)
            axis, name = keywords.pop("axis", 0), f"{ufunc.__name__}.{method}"
            layout = _layout_along(name, inputs[0], axis, keywords.values(), result)
            return _traced(result, layout)
        return _apply(ufunc if method == "__call__" else getattr(ufunc, method), inputs, keywords)

    def __getattr__(self, name: str) -> Any:
        if name in METHODS:
            function, unbound = getattr(np, name), getattr(np.ndarray, name)
            return lambda *arguments, **keywords: _apply(function, (self, *arguments), keywords, unbound)
        if not name.startswith("_") and self._layout is None and callable(method := getattr(self._value, name)):
            return lambda *arguments, **keywords: _apply(method, arguments, keywords)
        return super().__getattr__(name)

    @property
    def dtype(self) -> Any:
        return self._value.dtype

    @property
    def shape(self) -> Any:
        return self._value.shape if self._layout is None else TracedShape(self._value.shape, self._layout)

    def astype(self, *arguments: Any, **keywords: Any) -> Any:
        return _traced(self._value.astype(*arguments, **keywords), self._layout)

    def _layout_at(self, index: Any) -> Layout:
        """The layout of `self[index]`."""
        entries, layout = index if type(index) is tuple else (index,), self._layout
        if layout is None:
            if not _has_cells(entries):
                return None
            if len(entries) == self._value.ndim and all(
                np.asarray(_plain(each)).dtype.kind in "iu" for each in entries
            ):
                return _common_layout(entries)  # a look-up in a table
        elif isinstance(index, Traced) and index.dtype == bool:
            if index._layout is layout and index._value.ndim == self._value.ndim:
                return index
        elif entries[:1] and entries[0] is ... and isinstance(layout, int) and not _has_cells(entries):
            is_plain = len(entries) == 2 or all(each is None or isinstance(each, int | slice) for each in entries[1:])
            if is_plain and sum(max(np.ndim(_plain(each)), 1) for each in entries[1:] if each is not None) <= layout:
                return layout + self._value[_plain(index)].ndim - self._value.ndim
        note("indexes across cells")
        return None

    def __getitem__(self, index: Any) -> Any:
        return _traced(self._value[_plain(index)], self._layout_at(index))

    def __setitem__(self, index: Any, values: Any) -> None:
        if self._layout is None and _has_cells([index, values]):
            note("writes into an array that all cells share")
        else:
            _common_layout([self[index], values])
        self._value[_plain(index)] = _plain(values)
