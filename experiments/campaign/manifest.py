"""What a result folder's manifest says of a campaign."""

from typing import Any

from experiments.campaign.folder import manifest_header
from experiments.config.campaign import Campaign, Case
from simulator.backend import own_metrics, site_positions


def record_of(case: Case) -> dict[str, Any]:
    scenario = case.point.scenario
    groups = [[group.name, users.stop - users.start] for users, group in scenario.members()]
    record = {
        "point": case.point.values,
        "name": case.name,
        "allocator": case.entry.label,
        "block_size": case.entry.block_size,
        "parameters": case.varied,
        "baseline": case.is_baseline,
        "groups": groups * scenario.cells,
        "key": case.key,
        "timing_key": case.timing_key,
        "total": scenario.frame.total,
        "plug_in": not isinstance(case.entry.source, str) and not (case.tuning or {}).get("strongest"),
        "best_found": case.is_best_found,
    }
    if case.tuning:
        record["tuning"] = case.tuning
    channel = scenario.channel
    if channel.sinr_trace:
        record["trace"] = "varied" if channel.random_start or channel.trace_fading else "fixed"
    if scenario.network.is_on:
        record |= {
            "cells": scenario.cells,
            "sites_m": [[z.real, z.imag] for z in site_positions(scenario.network).tolist()],
        }
    if scenario.frame.subbands > 1:
        record["subband_size"] = scenario.frame.subband_size.tolist()
    return record


def manifest_of(campaign: Campaign, command: str) -> dict[str, Any]:
    """All it takes to read the results, without the config's files or plug-ins."""
    described = {"runs": campaign.study.runs, "warnings": campaign.warnings, "notes": campaign.notes}
    described["goal"] = campaign.study.goal
    if own := own_metrics(campaign.cases[0].point.inputs()):
        described["metrics"] = {name: {"label": metric.label, "better": metric.better} for name, metric in own.items()}
    return (
        manifest_header("run", command)
        | described
        | {"config": campaign.resolved, "cells": list(map(record_of, campaign.cases))}
    )
