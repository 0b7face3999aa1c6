"""A user's own fading model, traffic model or recorder. Whatever goes wrong in one is reported with its name."""

from collections.abc import Callable
from typing import Any

from allocators.backend import own_traceback
from simulator.settings.sections import SettingError


class OwnPart:
    """An instance of a user's class, which the setting `key` named and which must derive from `base`."""

    def __init__(
        self, key: str, cls: object, base: type, arguments: tuple[Any, ...], parameters: dict[str, Any]
    ) -> None:
        self._key, self._cls = key, checked_class(key, cls, base)
        self.instance = self.call(lambda: self._cls(*arguments, **parameters))

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            raise self.fault(f"raised\n{own_traceback(error)}") from None

    def fault(self, message: str) -> SettingError:
        return SettingError(self._key, f"{self._cls.__name__} {message}")


def checked_class(key: str, cls: object, base: type) -> Any:
    if cls is None:
        raise SettingError(key, "pass the class under this name in Inputs(parts={...})")
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise SettingError(key, f"{getattr(cls, '__name__', cls)} is not a subclass of simulator.{base.__name__}")
    if missing := sorted(getattr(cls, "__abstractmethods__", ())):
        raise SettingError(key, f"{cls.__name__} must define the method {missing[0]}")
    return cls
