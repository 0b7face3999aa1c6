"""The keys of a config: those of a scenario, and those that say what to do with it."""

from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, Field

from allocators.backend import canonical, unknown
from simulator import Scenario
from simulator.backend import ON_REQUEST, STANDARD, Section, Whole, is_own

MAX_RUNS = 10**7
RESULT_COLUMNS = {"users", "allocator", "baseline", "metric", "mean", "ci_low", "ci_high", "runs", "run"}
RESULT_COLUMNS |= {"user", "group", "subband", "cell", "frame", "quality", "resource"}
METRIC_NAMES = ["standard", *STANDARD, *ON_REQUEST]


def key_name(key: str) -> str:
    return canonical(key).replace("-", "_")


def _metric_name(value: Any) -> str:
    if isinstance(value, type) or is_own(value):  # the points load it
        return str(value)
    name = key_name(str(value))
    if name not in METRIC_NAMES:
        raise ValueError(unknown("metric", value, METRIC_NAMES))
    return name


class Study(Section):
    """The keys that cannot be swept."""

    extends: str | None = None
    """A shipped config or a file whose settings this one starts from."""
    title: str | None = None
    """Heading of the report."""
    runs: Whole = Field(default=20, ge=1, le=MAX_RUNS)
    """Independent runs of every allocator at every point; the intervals are over these."""
    allocators: list[Any] = Field(default=["optimal"], min_length=1)
    """Each a name, or a mapping with `name`, an optional `label`, `block_size`, parameters and `tune`."""
    baseline: Any = None
    """The allocator that the others are paired with: its label, or a mapping that singles it out."""
    goal: str | None = None
    """The metric that ranks, and that tuning improves. If left out: the one that suits the traffic."""
    training_runs: Whole | None = Field(default=None, ge=1, le=MAX_RUNS)
    """Runs on which `tune` and `strongest` try each candidate. If left out: as many as `runs`."""
    metrics: list[Annotated[str, BeforeValidator(_metric_name)]] = ["standard"]  # noqa: RUF012
    """`standard`, the name of any [metric](metrics.md), or `file.py:Class`."""
    trace_runs: Whole = Field(default=0, ge=0)
    """How many runs to write frame by frame to `trace.csv`."""

    def measured(self) -> list[str]:
        asked = {"utility_sum", self.goal, *self.metrics, *(STANDARD if "standard" in self.metrics else ())}
        return [name for name in METRIC_NAMES if name in asked - {"standard"}]

    def simulated(self) -> list[str]:
        """Time per decision has a pass of its own."""
        return [name for name in self.measured() if name != "decision_time_ms"]


class Config(Scenario, Study):
    """Every key. It describes a config; `Study` and `Scenario` validate one."""


def section_of(model: type[BaseModel], key: str) -> type[BaseModel] | None:
    """The model of a key that holds a section, or a list of sections."""
    annotation: Any = model.model_fields[key].annotation
    if get_origin(annotation) is list:
        annotation = get_args(annotation)[0]
    return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None


def dotted_keys(model: type[BaseModel] = Config) -> list[str]:
    found = []
    for key in model.model_fields:
        section = section_of(model, key)
        found += [f"{key}.{inner}" for inner in dotted_keys(section)] if section and key != "groups" else [key]
    return found


SHORTHAND = {"traffic": "model", "utility": "name", "link": "model"}
"""`traffic: poisson` stands for `traffic: {model: poisson}`."""
