"""The order of the schedulers at the one point of the sweep that the verdict is about."""

from experiments.campaign.neglect import neglected
from experiments.campaign.statistics import CONFIDENCE
from experiments.campaign.stored import StoredCampaign, StoredCase
from experiments.naming import point_in_words
from experiments.output.quantities import gain, in_a_sentence, unit_of
from experiments.output.tables import heading_of, metrics_of
from experiments.ranking import leaders, objection, ranked

MOST_SUBJECTS = 3


def lead_metric(campaign: StoredCampaign) -> str:
    """The metric that ranks: the goal.

    Results from before there were goals rank by the ceiling, their first metric, or the utility.
    """
    measured = metrics_of(campaign)
    asked = [str(name).lower().replace("-", "_") for name in campaign.config["metrics"][:1]]
    choices = [headline_cases(campaign)[0].ranking_metric, "ceiling_share", *asked, "utility_sum"]
    return next(
        name for name in choices if name in measured and campaign.metrics[name].better and name != "optimality_gap"
    )


def headline_cases(campaign: StoredCampaign) -> list[StoredCase]:
    """The cases that the verdict ranks: at the last value of the first swept key, and the first of any other."""
    keys, point = campaign.varying_keys, campaign.cases[0].point
    on_the_way = [case for case in campaign.cases if all(case.point[key] == point[key] for key in keys[1:])]
    return campaign.rivals(on_the_way[-1])


def outcome(one: StoredCase, other: StoredCase, metric: str, confidence: float = CONFIDENCE) -> int:
    """1 if `one` is clearly better, -1 if `other` is, and else 0. No number makes up for an objection."""
    sign = gain(one, other, metric, confidence=confidence).sign() * one.metrics[metric].better
    return 0 if not sign or objection(one if sign > 0 else other, [one, other], metric) else sign


def is_trade_off(leader: StoredCase, rival: StoredCase, metric: str) -> bool:
    """Whether `leader` has clearly the better number, but neglects UEs that `rival` serves."""
    leads = gain(leader, rival, metric).sign() == leader.metrics[metric].better
    return leads and any(neglected(leader.service, rival.service))


class Standings:
    """The ranking at the point of the sweep that the verdict is about, and the cases that its sentences name."""

    def __init__(self, campaign: StoredCampaign) -> None:
        self.campaign, self.metric = campaign, lead_metric(campaign)
        self.better = campaign.metrics[self.metric].better
        self.label = in_a_sentence(heading_of(campaign, self.metric))
        self.unit = unit_of(campaign, self.metric)
        self.cases = ranked(headline_cases(campaign), self.metric, self.better)
        """The best first."""
        self.leaders = leaders(self.cases, self.metric, self.better)
        self.place = campaign.place(self.cases[0])
        in_words = point_in_words({key: self.cases[0].point[key] for key in campaign.varying_keys})
        self.caption_end = in_words and f", with {in_words}"
        """The same point in words, to end a caption."""
        self.has_lossy_link = campaign.setting(self.cases[0], "link.model") in ("real", "perfect")
        """The bounds are those of a link without its losses."""
        self.shows_ceiling = self.metric != "late_rate" or "late_rate_floor" not in metrics_of(campaign)
        """Late packets are judged by their floor. One user with nothing in time would make the ceiling's share 0."""
        self.reference = campaign.reference(self.cases[0]) if len(self.cases) > 1 else None
        self.strongest = next((case for case in self.cases if case.is_strongest), None)
        self.rival = self.strongest or self.reference
        """The one to beat."""
        others = [case for case in self.cases if case not in (self.reference, self.strongest)]
        self.subjects = ([case for case in others if case.is_users_own] or others[:1])[:MOST_SUBJECTS]
        """Those that the sentences are about: the user's own schedulers, or else the best."""

    def objection(self, case: StoredCase) -> str:
        """Why a case ranks below its rivals, or "" if it does not."""
        return objection(case, self.cases, self.metric)
