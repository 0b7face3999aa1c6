"""What the sections of a scenario are built from. Their fields become the config reference and schema."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, GetPydanticSchema
from pydantic_core import core_schema

from allocators.backend import canonical, unknown


class SettingError(ValueError):
    """A value that is impossible beside the others. `key` is its dotted name within the section that raised."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.key, str(self))


class SettingWarning(UserWarning):
    """A warning that a setting was accepted, but lies outside what a model was made for."""


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, got {str(value).lower()}")
    if isinstance(value, str):
        try:
            return float(value) if "e" in value.lower() else value
        except ValueError:
            return value
    return value


AS_NUMBER = BeforeValidator(_number)
Real = Annotated[float, AS_NUMBER]
Whole = Annotated[int, AS_NUMBER]


def is_own(name: object) -> bool:
    """Whether a name refers to the user's own code, as `file.py:Class` does."""
    return isinstance(name, str) and ":" in name


def one_of(names: Iterable[str], *, or_own: bool = False) -> GetPydanticSchema:
    """The annotation of a key that takes one of these names, however spelt. `or_own` allows `file.py:Class` too."""
    choices = list(names)
    allowed: core_schema.CoreSchema = core_schema.literal_schema(choices)
    if or_own:
        allowed = core_schema.union_schema([allowed, core_schema.str_schema(pattern=":")])

    def match(value: Any) -> str:
        if or_own and is_own(value):
            return str(value)
        name = "none" if value is None else canonical(str(value))
        if name not in choices:
            raise ValueError(unknown("name", value, [*choices, "file.py:Name"] if or_own else choices))
        return name

    return GetPydanticSchema(lambda _type, _handler: core_schema.no_info_before_validator_function(match, allowed))


class Section(BaseModel):
    """The base class of every section: frozen, without unknown keys, and described by its fields' docstrings."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        coerce_numbers_to_str=True,
    )

    def unused_keys(self) -> set[str]:
        """The keys that have no effect, given the others."""
        return set()

    def _all_keys_but(self, *used: str) -> set[str]:
        return set(type(self).model_fields) - set(used)
