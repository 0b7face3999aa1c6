"""The warnings on a campaign's results. Each says what happened, at which points, and what to do."""

from collections.abc import Callable, Iterator

import numpy as np

from allocators.backend import Floats
from experiments.campaign.statistics import interval
from experiments.campaign.stored import StoredCampaign, StoredCase
from experiments.naming import describe_point, listing
from simulator.backend import CEILING_ACCURACY

NEARLY_ALL = 0.9  # of the time
NOTABLE_OUT_OF_REACH = 0.01  # the standards' own networks leave out a few users in a thousand
# Lower values would find a smaller drift, and give more false alarms: every case is tested.
# docs/reference/results.md has the rate of false alarms that these give.
NOTABLE_DRIFT, DRIFT_CONFIDENCE = 0.15, 0.98
NEAR_TARGET, MISSED_TARGET = 0.75, 1.5  # times the target
# Measured on a constant channel: an overshoot of 2.4 dB costs 7% of the throughput, and one below 0.7 dB nothing.
# Bursts of interference alone give about 2.1 dB in `ftp-load`, where a smaller step gains under 2%.
COSTLY_OVERSHOOT_DB, HARMLESS_OVERSHOOT_DB = 2.3, 0.65
MOST_PLACES, MOST_USERS = 8, 5


def _places(campaign: StoredCampaign, describe: Callable[[StoredCase], str | None]) -> str:
    """Where `describe` has something to say, by point."""
    by_point: dict[str, list[str]] = {}
    for case in campaign.cases:
        if note := describe(case):
            by_point.setdefault(describe_point(case.point), []).append(note)
    places = []
    for point, notes in by_point.items():
        is_everybody = len(notes) > 1 and set(notes) == set(campaign.numbers)
        places.append(f"{point} ({'all allocators' if is_everybody else '; '.join(dict.fromkeys(notes))})")
    return listing(places, MOST_PLACES)


def _in_share(case: StoredCase, share: float, of_what: str) -> str | None:
    if not share > 0:
        return None
    return case.name if share == 1 else f"{case.name} in {100 * share:.3g}% of {of_what}"


def _check(case: StoredCase, name: str) -> Floats:
    """A case's check of this name, by (runs, ...), or a single 0 if it was not made."""
    return case.checks.get(name, np.zeros(1))


def _users_marked(case: StoredCase, check: str) -> str | None:
    """The UEs that a check marks, such as `voice user 2`. If they differ between runs: their share and an example."""
    marked = _check(case, check) > 0
    if not marked.any():
        return None
    run, by_group = int(marked.any(axis=1).argmax()), dict[str, list[int]]()
    for user in np.flatnonzero(marked[run]).tolist():
        by_group.setdefault(case.users.group[user], []).append(int(case.users.ue[user]))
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


def _drift(case: StoredCase) -> str | None:
    """A metric that differs much between the two halves of the runs, and by more than chance, if there is one."""
    if case.mean("overloaded") == 1 or _check(case, "filling").all():  # their own warnings say why
        return None
    for name, halves in case.checks.items():
        # Queues may be empty at one moment by chance. A few runs with them would all change by 100%, and look certain.
        if name.startswith("halves.") and len(halves := halves[(halves > 0).all(axis=1)]):
            first, second = halves.mean(axis=0)
            changes = (halves[:, 1] - halves[:, 0]) / halves.sum(axis=1)  # relative, or one busy run would decide
            if interval(changes, DRIFT_CONFIDENCE).sign() and abs(second - first) > NOTABLE_DRIFT * first:
                return f"{case.name}: {name.removeprefix('halves.')} goes from {first:.3g} to {second:.3g}"
    return None


def _missed_target(case: StoredCase) -> str | None:
    found, target = interval(_check(case, "first_bler")), _check(case, "bler_target").mean()
    return f"{case.name}: {found.mean:.2g} for {target:g}" if found.ci_low > MISSED_TARGET * target > 0 else None


def _about_the_outer_loop(campaign: StoredCampaign) -> Iterator[str]:
    def steady_step(case: StoredCase) -> str | None:
        overshoot_db = interval(_check(case, "outer_loop_overshoot_db")).mean
        # Well below its target, OLLA does not oscillate: bursts of failures then come from the neighbours.
        is_at_target = interval(_check(case, "first_bler")).mean > NEAR_TARGET * _check(case, "bler_target").mean()
        if not (overshoot_db > COSTLY_OVERSHOOT_DB and is_at_target):
            return None
        step_db = _check(case, "outer_loop_step_db").mean() * HARMLESS_OVERSHOOT_DB / overshoot_db
        digit = 10 ** np.floor(np.log10(step_db))
        return f"{case.name}: a step of {np.floor(step_db / digit) * digit:g} dB works"

    if places := _places(campaign, steady_step):
        yield (
            "OLLA oscillates, which costs throughput: it steps on while NACKs are still under way. "
            f"Lower link.outer_loop_step_db, and give a smaller step a longer warm-up. At {places}."
        )


def _about_the_reach(campaign: StoredCampaign) -> Iterator[str]:
    cases = [case for case in campaign.cases if _check(case, "unreachable").mean() >= NOTABLE_OUT_OF_REACH]
    if places := _places(campaign, lambda case: _users_marked(case, "unreachable") if case in cases else None):
        ceiling = ", and not in the ceiling" if "ceiling_share" in cases[0].intervals else ""
        yield (
            "Users out of reach: their channel never carried the lowest MCS, so no scheduler could serve them. They "
            f"count with 0 in throughput{ceiling}. {_how_to_move_users(cases[0], closer=True)} "
            f"At {places}."
        )


def _how_to_move_users(case: StoredCase, closer: bool) -> str:
    if "trace" in case.record:
        return "Check the trace's unit, and `amc`."
    distance = "network.site_distance_m" if "cells" in case.record else "channel.radius_m"
    return f"{'Lower' if closer else 'Raise'} channel.extra_loss_db or {distance}."


def _about_the_channel(campaign: StoredCampaign) -> Iterator[str]:
    for check, text in (
        ("top_mode_share", "UEs are at the highest MCS {}, so channel-aware scheduling gains nothing."),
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
    if unvaried := {case.record.get("trace") for case in campaign.cases} & {"fixed", "static"}:
        what = "All runs are the same: each replays" if all_the_same else "All runs replay"
        random_start = "" if "static" in unvaried else "set channel.random_start, "
        advice = f"Replay an array with several drops, {random_start}or add fading to an SINR by channel.trace_fading."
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
            _drift,
            "Not settled: the second half of the runs differs from the first, so these figures depend on the run's "
            "length. Raise `warmup_frames` and `frames`; if they go on moving, the load is too high.",
        ),
        (
            _missed_target,
            "More first attempts fail than link.target_bler asks for. OLLA needs many NACKs to settle, "
            "and cannot go below the lowest MCS: raise `warmup_frames`, or leave the weakest users out.",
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
        (
            lambda case: _in_share(case, (_check(case, "headroom_error") > CEILING_ACCURACY).mean(), "the runs"),
            "The search for the headroom did not settle within 0.1%. Read guarantee_headroom as an upper limit.",
        ),
    ):
        if places := _places(campaign, describe):
            yield f"{text} At {places}."


def warnings_of(campaign: StoredCampaign) -> list[str]:
    """All warnings on a campaign: those on its config first, and then those on its results."""
    sources = (_about_the_allocators, _about_the_outer_loop, _about_the_reach, _about_the_channel, _about_the_intervals)
    return [*campaign.manifest["warnings"], *(warning for about in sources for warning in about(campaign))]
