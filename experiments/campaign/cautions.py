"""What a reader must know before trusting a campaign's numbers. Each says what happened, where, and what to do."""

from collections.abc import Callable, Iterator

import numpy as np

from allocators.backend import Floats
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


def _check(case: StoredCase, name: str) -> Floats:
    """By run; 0 where it was not made."""
    return case.checks.get(name, np.zeros(1))


def _users_marked(case: StoredCase, check: str) -> str | None:
    """`voice user 2`, or their share and an example if they are not the same in every run."""
    marked = _check(case, check) > 0
    if not marked.any():
        return None
    run, by_group = int(marked.any(axis=1).argmax()), dict[str, list[int]]()
    for user in np.flatnonzero(marked[run]).tolist():
        by_group.setdefault(case.group_of_user[user], []).append(user)
    listed = []
    for group, its in by_group.items():
        noun = "users" if len(its) > 1 else "user"
        listed.append(f"{group} {noun} {listing(its, MOST_USERS)}".strip())
    names = ", ".join(listed[:3]) + (", ..." if len(listed) > 3 else "")
    if (marked == marked[run]).all():
        return names
    return f"{100 * marked.mean():.2g}% of users, such as {names} in run {run}"


def _starved(case: StoredCase) -> str | None:
    users = _users_marked(case, "starved")
    return users and f"{case.name}: {users}"


def _how_to_move_users(case: StoredCase, closer: bool) -> str:
    if "trace" in case.record:
        return "Check the trace's unit, and `amc`."
    distance = "network.site_distance_m" if "cells" in case.record else "channel.radius_m"
    return f"{'Lower' if closer else 'Raise'} channel.extra_loss_db or {distance}."


def _about_the_channel(campaign: StoredCampaign) -> Iterator[str]:
    for check, text in (
        ("top_mode_share", "Users are in the top mode {}, so schedulers gain nothing by watching the channel."),
        ("outage_share", "Users are in outage {}, so there is little to schedule."),
    ):
        if cases := [case for case in campaign.cases if _check(case, check).mean() > NEARLY_ALL]:
            points = dict.fromkeys(describe_point(case.point) for case in cases)
            where = "" if len(cases) == len(campaign.cases) else f" at {listing(points, 3, '; ')}"
            least = min(_check(case, check).mean() for case in cases)
            advice = _how_to_move_users(cases[0], closer=check == "outage_share")
            yield f"{text.format(f'{np.floor(100 * least):.0f}% of the time{where}')} {advice}"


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


def _about_the_allocators(campaign: StoredCampaign) -> Iterator[str]:
    for describe, text in (
        (
            _starved,
            "Starved users: they had data and a usable channel, but got nothing in a whole run. Means hide them: "
            "find them in user_runs.csv, and give users who have had little a higher priority.",
        ),
        (
            lambda case: _in_share(case, case.mean("overloaded"), "them"),
            "Overloaded runs: some queues keep growing, so delays depend on the run's length. Lower the load, or "
            "set traffic.buffer_packets.",
        ),
        (
            lambda case: _in_share(case, _check(case, "filling").mean(), "the runs"),
            "Some buffers were not full yet at the end, so delays and drops are too low. Raise `frames`.",
        ),
        (
            lambda case: _in_share(case, case.mean("infeasible_rate"), "them"),
            "Infeasible allocations were not served, and count as empty frames. `mea` is `ea` without this fault.",
        ),
        (
            lambda case: _in_share(case, (_check(case, "ceiling_error") > CEILING_ACCURACY).mean(), "the runs"),
            "The search for the ceiling did not settle within 0.1%. Read ceiling_share as a lower limit; the order "
            "of the allocators in a run holds.",
        ),
    ):
        if places := _places(campaign, describe):
            yield f"{text} At {places}."


def warnings_of(campaign: StoredCampaign) -> list[str]:
    sources = (_about_the_allocators, _about_the_channel, _about_the_intervals)
    return [*campaign.manifest["warnings"], *(warning for about in sources for warning in about(campaign))]
