import json
import re

import jsonschema
import numpy as np
import pytest
import yaml
from commands import REPOSITORY, cli, write

from experiments import InputError
from experiments.config.campaign import load_campaign
from experiments.config.model import dotted_keys
from experiments.config.schema import reference_table
from experiments.output.report import config_text

pytestmark = pytest.mark.usefixtures("here")
PLAIN = "# café\nruns: 10\nframes: 1000000\nusers: [10]\ntraffic:\n  model: on-off\nallocators:\n  - gea\n"


def keys(source, *overrides):
    return [cell.key for cell in load_campaign(source, overrides).cases]


@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman")),
        PLAIN.replace("café", "設定表").encode("shift-jis"),
        *(
            PLAIN.replace(old, new).encode()
            for old, new in [
                ("\n", "\r\n"),
                ("\n", " \t\n"),
                (": ", ":\xa0"),
                ("1000000", "1e6"),
                ("1000000", "'1e6'"),
                ("1000000", "1_000_000"),
                ("runs: 10", "Runs: 010"),
                ("on-off", "ON_OFF"),
                ("gea", "GEA"),
                ("[10]", "10"),
                ("\n  - gea", " gea"),
                ("\n  model: ", " "),
                (":\n  model", ".model"),
                ("  model: on-off", "  <<: {model: on-off}"),
            ]
        ),
    ],
)
def test_configs_as_people_type_them(here, data):
    (here / "typed.yaml").write_bytes(data)
    assert keys("typed.yaml") == keys(write("plain.yaml", PLAIN))


BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{i}: &a{i} [{f'*a{i - 1}, ' * 10}]\n" for i in range(1, 12)
)
FAULTS = [
    ("", "c.yaml: the config is empty"),
    ("# nothing\n", "c.yaml: the config is empty"),
    ("- 1\n", "c.yaml:1: a config must be a mapping"),
    ("runs: 2\nfrmes: 3\n", "c.yaml:2: unknown key 'frmes'. Did you mean 'frames'?"),
    ("runs: 2\nradius_m: 3\n", "c.yaml:2: unknown key 'radius_m' here. Did you mean 'channel.radius_m'?"),
    ("channel:\n  fading: rayleih\n", "c.yaml:2: channel.fading: unknown name 'rayleih'. Did you mean 'rayleigh'?"),
    ("allocators:\n  - gea\n  - optimla\n", "c.yaml:3: unknown allocator 'optimla'. Did you mean 'optimal'?"),
    ("allocators:\n  - name: sa\n    blocksize: 2\n", "c.yaml:3: allocator sa: unknown parameter 'blocksize'. Did you"),
    ("allocators: [{name: sa, block_size: 7}]", "c.yaml:1: allocator sa: block_size 7 does not divide"),
    ("allocators: [{name: pf-mux, refresh: maybe}]", "refresh: must be a valid boolean"),
    ("allocators: [gea, GEA]", "listed twice"),
    ("allocators: [{block_size: 25}]", "needs a `name`"),
    ("allocators: []", "c.yaml:1: allocators:"),
    ("allocators: nowhere.py:X", "c.yaml:1: no such file: 'nowhere.py'"),
    ("amc: ~$modes.csv", "c.yaml:1: no such file"),
    ("allocators: nowhere:X", "c.yaml:1: no module named 'nowhere'"),
    (
        "traffic: poisson\nallocators: mea",
        "c.yaml:2: allocator mea: mea needs full buffers; for finite backlogs use gea",
    ),
    ("baseline: gea", "c.yaml:1: baseline: unknown allocator 'gea'"),
    ("allocators: {name: sa, block_size: [25, 250]}\nbaseline: sa", "c.yaml:2: baseline: matches 2"),
    ("metrics: [optimality]", "Did you mean 'optimality_gap'?"),
    ("amc: ltee", "c.yaml:1: amc: unknown AMC table 'ltee'. Did you mean 'lte'?"),
    ("utility: logarithm", "Did you mean 'logarithmic'?"),
    ("runs: 2\nseed: 1\nruns: 3\n", "c.yaml:3: duplicate key 'runs', first given on line 1"),
    ("warmup_frames: 2\nWarmup-Frames: 3\n", "c.yaml:2: duplicate key"),
    ("runs: 0", "c.yaml:1: runs: must be greater than or equal to 1, got 0"),
    ("runs: 2.5", "c.yaml:1: runs: must be a valid integer, got 2.5"),
    ("users: true", "c.yaml:1: users: expected a number"),
    ("users: []", "c.yaml:1: users: an empty list"),
    ("users: [5, 5.0]", "c.yaml:1: users: the list holds a value twice"),
    ("users: {a: 1}", "c.yaml:1: users:"),
    ("seed: 1\nchannel: {radius_m: .nan}", "c.yaml:2: channel.radius_m: must be a finite number"),
    ("average: {window_frames: 1}", "average.window_frames: must be greater than 1"),
    ("frames: 5\nwarmup_frames: 5", "c.yaml:2: warmup_frames: leaves none"),
    ("traffic:\n  model: on-off\n  min_rate_mbps: 9", "c.yaml:3: traffic.min_rate_mbps: min_rate_mbps, 9, is above"),
    ("users: 3\nchannel:\n  distances_m: [1, 2]", "c.yaml:3: channel.distances_m: has 2 distances for 3 users"),
    ("users: 3\ngroups: [{users: 2}]", "c.yaml:2: groups: the groups hold 2 users"),
    ("groups:\n  - users: 2\n    weight: -1", "c.yaml:3: groups.0.weight"),
    ("extends: c.yaml", "c.yaml:1: extends: goes round in a circle"),
    ("extends: scenario3", "c.yaml:1: extends: no such file"),
    ("channel:\n\tfading: none", "c.yaml:2: not valid YAML"),
    ("users: [1, 2\nruns: 3", "c.yaml:2: not valid YAML"),
    ("runs: 1\n---\nruns: 2", "c.yaml:3: a second YAML document"),
    ("runs: 1\ntitle: a\x07b", "c.yaml:2: not valid YAML: it holds a control character"),
    ("title: !!python/object/apply:os.mkdir [ran]", "c.yaml:1: the YAML tag"),
    ("users: &a [*a]", "names no finished anchor"),
    ("users: 1e9", "users: must be less than or equal to 100000"),
    ("runs: 1e7\nusers: 1000", "more than the limit"),
    ("frames: 1e7\ntrace_runs: 1", "c.yaml:2: trace_runs:"),
    pytest.param(BOMB, "more than the limit of 200000 values", id="alias bomb"),
    pytest.param("users: " + "[" * 30 + "]" * 30, "nested deeper than the limit", id="nesting"),
    pytest.param("users: " + "[" * 100_000, "nest", id="nesting without end"),
    pytest.param("#" * 2**21, "larger than the limit of 1 MB", id="size"),
    pytest.param(
        "".join(f"{k}: {list(range(1, 999))}\n" for k in ("users", "seed", "frames")), "the sweep has", id="sweep"
    ),
]


@pytest.mark.parametrize(("text", "message"), FAULTS)
def test_one_clear_message_before_any_work(here, text, message):
    error = cli("run", write("c.yaml", text), code=2).stderr
    assert message in error
    assert error.count("\n") == 1
    assert [path.name for path in here.iterdir()] == ["c.yaml"]


def test_faults_on_the_command_line():
    assert "no such file: gone.yaml" in cli("run", "gone.yaml", code=2).stderr
    assert "Did you mean 'scenario1'?" in cli("run", "senario1", code=2).stderr
    assert "--set runs: expected key=value" in cli("run", "scenario1", "--set", "runs", code=2).stderr
    assert "--set channel.radius: unknown key" in cli("run", "scenario1", "--set", "channel.radius=1", code=2).stderr
    assert "no item 9" in cli("run", "scenario1", "--set", "allocators.9.block_size=1", code=2).stderr


def test_overrides_and_extends_merge_key_by_key():
    write("sub/base.yaml", "extends: scenario2\ngroups: [{name: a, users: 2}, {name: b}]\nallocators: [sa]")
    overrides = ["traffic=poisson", "groups.1.traffic.rate_mbps=[1, 2]", "users=5", "allocators.0.block_size=250"]
    cells = load_campaign(write("sub/c.yaml", "extends: base.yaml\nchannel: {radius_m: 5}"), overrides).cases
    assert [cell.point.values for cell in cells] == [
        {"users": 5, "groups.1.traffic.rate_mbps": rate} for rate in (1, 2)
    ]
    scenario = cells[1].point.scenario
    assert (scenario.channel.radius_m, scenario.channel.extra_loss_db, cells[1].entry.block_size) == (5, 28, 250)
    assert [(s.stop, g.traffic.model, g.traffic.rate_mbps) for s, g in scenario.members()] == [
        (2, "poisson", 0.25),
        (5, "poisson", 2),
    ]


def test_a_baseline_lapses_only_if_the_allocators_are_replaced():
    assert not any(cell.is_baseline for cell in load_campaign("scenario1", ["allocators=gea"]).cases)
    config = write("c.yaml", "allocators: [optimal]\nbaseline: optiml")
    assert (
        "c.yaml:2: baseline: unknown"
        in cli("run", config, "--set", "allocators.0.block_size=25", "--dry-run", code=2).stderr
    )


def test_a_grid_and_parameter_sweeps():
    config = {"users": [2, 3], "channel": {"distances_m": [[100], [200]]}, "frame": {"subcarriers": 12}}
    cells = load_campaign(config | {"allocators": {"name": "pf-mux", "refresh": ["no", "yes"]}}).cases
    assert len({cell.key for cell in cells}) == 8
    assert [cell.name for cell in cells[:2]] == ["pf-mux (B=12, refresh=false)", "pf-mux (B=12, refresh=true)"]


def test_a_key_without_effect_is_pointed_out():
    config = write("c.yaml", "traffic:\n  model: on-off\n  rate_mbps: 3\n")
    assert load_campaign(config).warnings == ["c.yaml:3: traffic.rate_mbps has no effect with the other settings"]
    assert load_campaign(config, ["traffic.model=[on-off, poisson]"]).warnings == []


def test_dry_run_writes_nothing(here):
    assert "720 of 720 allocator runs to compute (7,200,000 slots)" in cli("run", "scenario2", "--dry-run").stdout
    assert not list(here.iterdir())


CONFIGS = [
    *REPOSITORY.glob("configs/*.yaml"),
    *REPOSITORY.glob("examples/*.yaml"),
    *REPOSITORY.glob("exp*/templates/*.yaml"),
]
# In place of the files that examples/sionna_channel.py writes: 2 drops of 5 samples, with 3 UEs on 24 PRBs.
MADE_BY_SIONNA = {"sionna_sinr": np.full((2, 5, 3, 24), 10.0), "sionna_mimo": np.full((2, 5, 3, 24, 2, 32), 1e-6j)}


@pytest.fixture(scope="module")
def validator():
    """Checking the schema itself takes seconds, so it is done once."""
    schema = json.loads(cli("schema").stdout)
    kind = jsonschema.validators.validator_for(schema)
    kind.check_schema(schema)
    return kind(schema)


@pytest.mark.parametrize("path", sorted(CONFIGS), ids=lambda path: path.name)
def test_our_configs_fit_the_schema_and_resolve_to_themselves(here, path, validator):
    if path.stem in MADE_BY_SIONNA:
        np.save(f"{path.stem}.npy", MADE_BY_SIONNA[path.stem])
        path = write(path.name, path.read_text())
    campaign = load_campaign(path)
    validator.validate(yaml.safe_load(path.read_text()))
    validator.validate(campaign.resolved)
    for name, content in campaign.copies.items():
        write(name, "").write_bytes(content)
    assert keys(write("resolved.yaml", config_text(campaign.resolved))) == [cell.key for cell in campaign.cases]
    assert campaign.warnings == []


@pytest.mark.parametrize("config", [{"frmes": 1}, {"users": 0}, {"users": [5, 0]}, {"channel": {"fading": "weibull"}}])
def test_the_schema_refuses(config, validator):
    with pytest.raises(jsonschema.ValidationError):
        validator.validate(config)


def test_the_reference_is_the_schema():
    """To update it: python -m experiments.config.schema"""
    assert reference_table() in (REPOSITORY / "docs/reference/config.md").read_text(encoding="utf-8")
    assert set(dotted_keys()) <= set(re.findall(r"^\| `(\S+)`", reference_table(), re.MULTILINE))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("guaranteed_mbps: 1", "belongs to a group"),
        ("traffic: {min_share: 0.5}", "belongs to a group"),
        ("channel: {sinr_filter: cell>1}", "write column=value"),
        ("traffic: {packet_filter: dst}", "write column=value"),
    ],
)
def test_a_misplaced_contract_or_a_malformed_filter_is_named_with_its_line(here, line, message):
    with pytest.raises(InputError, match=f"c.yaml:2: .*{message}"):
        load_campaign(write("c.yaml", f"runs: 2\n{line}\n"))


def test_a_shipped_config_named_by_its_path_warns_of_nothing(monkeypatch):
    monkeypatch.chdir(REPOSITORY)
    assert load_campaign("configs/nr-uma.yaml").warnings == []


def test_unused_parameters_of_an_own_part_are_named_by_the_key_that_holds_them():
    config = write("c.yaml", "channel:\n  fading_parameters: {m: 2}\n")
    (warning,) = load_campaign(config).warnings
    assert warning == "c.yaml:2: channel.fading_parameters has no effect with the other settings"


def test_the_carrier_frequency_is_used_to_turn_a_speed_into_a_doppler_shift():
    config = write("c.yaml", "channel:\n  carrier_ghz: 2.6\n")
    assert load_campaign(config).warnings == ["c.yaml:2: channel.carrier_ghz has no effect with the other settings"]
    assert load_campaign(config, ["channel.speed_kmh=30"]).warnings == []
