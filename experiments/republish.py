"""`ofdma-sim tables` and `ofdma-sim plot`: a result folder's files again, from what it has stored."""

from pathlib import Path

from experiments.campaign.folder import locked, read_manifest
from experiments.campaign.stored import StoredCampaign
from experiments.output import publish
from experiments.paper import reproduce


def rewrite_tables(folder: Path) -> StoredCampaign | str:
    """Returns the campaign, or the text of the paper's tables."""
    kind = read_manifest(folder)["kind"]
    with locked(folder):
        if kind == "paper":
            return reproduce.write_tables(reproduce.reopen(folder))
        stored = StoredCampaign(folder, read_manifest(folder))
        publish.write_data(stored)
        publish.write_tables(stored)
    return stored


def redraw(folder: Path) -> None:
    kind = read_manifest(folder)["kind"]
    with locked(folder):
        if kind == "paper":
            reproduce.write_paper_report(reproduce.reopen(folder), figures=True)
        else:
            stored = StoredCampaign(folder, read_manifest(folder))
            publish.write_campaign_report(stored, publish.write_figures(stored))
