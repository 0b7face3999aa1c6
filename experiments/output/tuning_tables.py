"""What tuning chose at each point, and from what."""

from experiments.campaign.stored import StoredCampaign
from experiments.campaign.tuned import parameter_name
from experiments.naming import describe_point, show
from experiments.output.layout import TextTable


def chosen_tables(campaign: StoredCampaign) -> list[TextTable]:
    keys, rows = campaign.varying_keys, []
    for case in campaign.cases:
        if tuned := case.tuning:
            edge = ", ".join(map(parameter_name, tuned.at_edge)) or "no"
            effort = [str(tuned.candidates), str(tuned.training_runs)]
            rows.append([*(show(case.point[key]) for key in keys), case.name, tuned.choice(), edge, *effort])
    header = [*keys, "allocator", "chosen", "at the edge", "candidates", "training runs"]
    note = "The training runs are not among the runs that are judged. At the edge, a value further out may be better."
    return [TextTable(f"Chosen by tuning for {campaign.goal}", header, rows, len(keys) + 3, note)] if rows else []


def tried_tables(campaign: StoredCampaign) -> list[TextTable]:
    """One for each tuned allocator, and more only if its candidates differ from point to point."""
    tables: list[TextTable] = []
    for case in campaign.cases:
        if tuned := case.tuning:
            rows = [
                [allocator, key, ", ".join(map(show, values))]
                for allocator, parameters in tuned.tried.items()
                for key, values in (parameters or {"": []}).items()
            ]
            note = f"All under the same limits: {describe_point(tuned.limits)}." if tuned.limits else ""
            table = TextTable(f"Tried for {case.name}", ["allocator", "parameter", "values"], rows, 3, note)
            if table not in tables:
                tables.append(table)
    return tables
