"""The keys of a config, and their validation, which names the file and line of a wrong value."""

from collections.abc import Sequence
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from allocators.backend import canonical, unknown
from experiments.config.carrier import Carrier
from experiments.errors import InputError
from experiments.files.yaml_tree import Node
from simulator import Scenario
from simulator.backend import ON_REQUEST, STANDARD, Real, Section, SettingError, Whole, is_own

Model = TypeVar("Model", bound=BaseModel)
LISTS = ("groups", "flows")
"""The keys that hold a list of sections, which is no sweep."""
MAX_RUNS = 10**7
RESULT_COLUMNS = {"users", "allocator", "baseline", "metric", "mean", "ci_low", "ci_high", "runs", "run"}
RESULT_COLUMNS |= {"user", "group", "flow", "subband", "cell", "frame", "quality", "resource"}
METRIC_NAMES = ["standard", *STANDARD, *ON_REQUEST]


def key_name(key: str) -> str:
    """A key in lower case, with `_` for `-`."""
    return canonical(key).replace("-", "_")


def _metric_name(value: Any) -> str:
    if isinstance(value, type) or is_own(value):  # the points load it
        return str(value)
    name = key_name(str(value))
    if name not in METRIC_NAMES:
        raise ValueError(unknown("metric", value, METRIC_NAMES))
    return name


def _one_or_more(value: Any) -> Any:
    if value == []:
        raise ValueError("must name at least one UE; leave the key out to trace all")
    return value if value is None or isinstance(value, list) else [value]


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
    """How many runs to write slot by slot to `trace.csv`. If left out beside `trace_users`: 1."""
    trace_users: Annotated[list[Annotated[Whole, Field(ge=0)]] | None, BeforeValidator(_one_or_more)] = None
    """The UEs to trace, numbered from 0 through all cells. If left out: all."""

    def measured(self) -> list[str]:
        """The built-in metrics that the study asks for, in the order of the tables."""
        asked = {"utility_sum", self.goal, *self.metrics, *(STANDARD if "standard" in self.metrics else ())}
        return [name for name in METRIC_NAMES if name in asked - {"standard"}]

    def simulated(self) -> list[str]:
        """The metrics that the runs measure. Time per decision is left out, as it has a pass of its own."""
        return [name for name in self.measured() if name != "decision_time_ms"]


class TranslatedKeys(Section):
    """The keys that `translation.py` turns into those of a scenario. They can be swept."""

    carrier: Carrier = Carrier()
    duration_s: Real | None = Field(default=None, gt=0, le=1e12)
    """The measured time of a run, after the warm-up, in place of `frames`. With a carrier: 1 if both are left out."""
    warmup_s: Real | None = Field(default=None, ge=0, le=1e12)
    """The warm-up, in place of `warmup_frames`. With a carrier: 0.2, or less to fit `frames` or a short trace."""


FIXED_BY_CARRIER = {
    "frame.duration_s": "scs_khz",
    "frame.subchannels": "bandwidth_mhz",
    "frame.subcarriers": "standard",
    "frame.slots": "data_symbols",
    "frame.subband_subchannels": "rbg_prbs",
    "frame.subcarrier_spacing_khz": "scs_khz",
    "frame.tdd_pattern": "tdd",
    "frame.special_share": "special_slot",
    "channel.carrier_ghz": "frequency_ghz",
    "channel.bandwidth_mhz": "bandwidth_mhz",
}
"""The keys of a scenario whose value a carrier decides, each with the key of `carrier` that changes it."""


class Config(Scenario, TranslatedKeys, Study):
    """Every key. It describes a config; its three bases validate one."""


def section_of(model: type[BaseModel], key: str) -> type[BaseModel] | None:
    """The model of a key that holds a section, or a list of sections."""
    annotation: Any = model.model_fields[key].annotation
    if get_origin(annotation) is list:
        annotation = get_args(annotation)[0]
    return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None


def dotted_keys(model: type[BaseModel] = Config) -> list[str]:
    """Every key of a model, as `section.key`."""
    found = []
    for key in model.model_fields:
        section = section_of(model, key)
        found += [f"{key}.{inner}" for inner in dotted_keys(section)] if section and key not in LISTS else [key]
    return found


SHORTHAND = {"traffic": "model", "utility": "name", "link": "model", "carrier": "standard"}
"""`traffic: poisson` stands for `traffic: {model: poisson}`."""


def nearest_node(root: Node, path: Sequence[str | int]) -> Node:
    """The node at a path or, if the key was left to its default, the closest section that was given."""
    node = root
    for step in map(str, path):
        if isinstance(node.value, dict) and step in node.value:
            node = node.value[step]
        elif isinstance(node.value, list) and step.isdecimal() and int(step) < len(node.value):
            node = node.value[int(step)]
        else:
            break
    return node


def fault_at(root: Node, path: Sequence[str | int], message: str) -> InputError:
    """An error that names the file, the line and the key."""
    return nearest_node(root, path).fault(f"{'.'.join(map(str, path))}: {message}")


def describe(error: ValidationError) -> tuple[list[str | int], str]:
    """The path and the wording of the first fault. Top-level ones lead, as groups and flows inherit them."""
    first = min(error.errors(), key=lambda found: sum(step in LISTS for step in found["loc"]))
    path, cause = list(first["loc"]), first.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        path += cause.key.split(".")
    if isinstance(cause, ValueError):
        return path, str(cause)
    given = "nothing" if first["input"] is None else f"{first['input']!r:.60}"
    wording = first["msg"].replace("Input should", "must").partition(", unable")[0].partition(", got")[0]
    return path, f"{wording}, got {given}"


def validated(model: type[Model], data: Any, root: Node) -> Model:
    """The data as an instance of the model. A wrong value raises InputError, with its place in `root`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise fault_at(root, *describe(error)) from None
