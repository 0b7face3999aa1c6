"""What a reader must know before trusting a campaign's numbers. Each says what happened, where, and what to do."""

from collections.abc import Callable, Iterator

import numpy as np

from experiments.campaign.stored import StoredCampaign, StoredCase
from experiments.naming import describe_point, listing
from simulator.backend import CEILING_ACCURACY

NEARLY_ALL = 0.9
MOST_PLACES, MOST_USERS = 8, 5


def _places(campaign: StoredCampaign, describe: Callable[[StoredCase], str | None]) -> str:
    """Where `describe` has something to say, by point."""
    by_point: dict[str, list[str]] = {}
    for case in campaign.cases:
        if note := describe(case):
            by_point.setdefault(describe_point(case.point), []).append(note)
    places = [
        f"{point} ({'all allocators' if set(notes) == set(campaign.numbers) and notes[1:] else '; '.join(notes)})"
        for point, notes in by_point.items()
    ]
    return listing(places, MOST_PLACES)


def _in_share(case: StoredCase, share: float, of_what: str) -> str | None:
    if not share > 0:
        return None
    return case.name if share == 1 else f"{case.name} in {100 * share:.3g}% of {of_what}"


def _starved_users(case: StoredCase) -> str | None:
    if case.starved_example is None:
        return None
    (run, users), by_group = case.starved_example, dict[str, list[int]]()
    for user in users:
        by_group.setdefault(case.group_of_user[user], []).append(user)
    listed = []
    for group, its in by_group.items():
        noun = "users" if len(its) > 1 else "user"
        listed.append(f"{group} {noun} {listing(its, MOST_USERS)}".strip())
    names = ", ".join(listed[:3]) + (", ..." if len(listed) > 3 else "")
    if np.isin(case.checks["starved"], (0, 1)).all():  # the same users in every run
        return f"{case.name}: {names}"
    return f"{case.name}: {100 * case.mean('starved'):.2g}% of users, such as {names} in run {run}"


def _share_of_channel(campaign: StoredCampaign, check: str) -> tuple[str, bool] | None:
    """`99% of the time at users=10`, where that is nearly all, and whether the channel is a trace."""
    cases = [case for case in campaign.cases if case.checks.get(check, 0) > NEARLY_ALL]
    if not cases:
        return None
    points = list(dict.fromkeys(describe_point(case.point) for case in cases))
    where = "" if len(cases) == len(campaign.cases) else f" at {listing(points, 3, '; ')}"
    least = min(float(case.checks[check]) for case in cases)
    return f"{np.floor(100 * least):.0f}% of the time{where}", "trace" in cases[0].record


def _about_the_channel(campaign: StoredCampaign) -> Iterator[str]:
    check_trace = "Check the trace's unit, and `amc`."
    if found := _share_of_channel(campaign, "top_mode_share"):
        advice = check_trace if found[1] else "Raise channel.extra_loss_db to spread the users out."
        yield f"Users are in the top mode {found[0]}, so schedulers have no channel to choose and look alike. {advice}"
    if found := _share_of_channel(campaign, "outage_share"):
        advice = check_trace if found[1] else "Lower channel.extra_loss_db or channel.radius_m."
        yield f"Users are in outage {found[0]}, so there is little to schedule. {advice}"


def _about_the_intervals(campaign: StoredCampaign) -> Iterator[str]:
    def is_repeated(case: StoredCase) -> bool:
        return all(np.allclose(runs, runs[0], rtol=1e-12, atol=0, equal_nan=True) for runs in case.per_run.values())

    if campaign.runs == 1:
        yield "One run gives no intervals; set `runs` to 2 or more."
        return
    all_the_same = all(map(is_repeated, campaign.cases))
    if any(case.record.get("trace") == "fixed" for case in campaign.cases):
        what = "All runs are the same: each replays" if all_the_same else "All runs replay"
        advice = "Set channel.random_start or channel.trace_fading to true."
        yield f"{what} the same trace, so the intervals say nothing about the channel. {advice}"
    elif all_the_same:
        yield "All runs are the same, so there are no intervals: nothing random affects the results. One run is enough."

    def lacks_delays(case: StoredCase) -> str | None:
        delay = case.intervals.get("mean_delay_ms") or case.intervals.get("p95_delay_ms")
        return _in_share(case, 1 - delay.runs / campaign.runs, "the runs") if delay else None

    if places := _places(campaign, lacks_delays):
        yield f"Runs that delivered no packet are missing from the delays; read undelivered_rate. At {places}."


def warnings_of(campaign: StoredCampaign) -> list[str]:
    found = [*campaign.manifest["warnings"]]
    for describe, text in (
        (
            _starved_users,
            "Starved users: they had data and a usable channel, but got nothing in a whole run. Delays leave them "
            "out, and throughput does not show them; see user_runs.csv.",
        ),
        (
            lambda case: _in_share(case, case.mean("overloaded"), "them"),
            "Overloaded runs: some queues keep growing, so delays depend on the run's length. Lower the load, or "
            "set traffic.buffer_packets.",
        ),
        (
            lambda case: _in_share(case, float(case.checks.get("filling", 0)), "the runs"),
            "Some buffers were not full yet at the end, so delays and drops are too low. Raise `frames`.",
        ),
        (
            lambda case: _in_share(case, case.mean("infeasible_rate"), "them"),
            "Infeasible allocations were not served, and count as empty frames.",
        ),
        (
            lambda case: case.name if case.checks.get("ceiling_error", 0) > CEILING_ACCURACY else None,
            "The search for the ceiling did not settle within 0.1%, so ceiling_share may be too low.",
        ),
    ):
        if places := _places(campaign, describe):
            found.append(f"{text} At {places}.")
    return [*found, *_about_the_channel(campaign), *_about_the_intervals(campaign)]
