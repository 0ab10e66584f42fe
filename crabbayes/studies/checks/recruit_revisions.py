"""How far a year's recruits are revised as the model sees them for longer."""

import pandas as pd

from crabbayes.table import Table


def recruit_revisions(histories: dict[int, pd.DataFrame]) -> Table:
    """Each peel's recruits over the full model's, by how many years the peel had estimated them.

    `histories` are by peel, with the full model as peel 0.
    """
    final, peels = histories[0]["recruits"], [one for peel, one in histories.items() if peel]
    rows = [(one["recruits"] / final).dropna().to_numpy()[::-1][: len(peels)] for one in peels]
    ratios = pd.DataFrame(rows)
    table = Table({"mean_ratio": ratios.mean(), "sd": ratios.std(), "peels": ratios.count()})
    table.index = pd.RangeIndex(1, len(table) + 1, name="years_estimated")
    note = "The first row is each peel's last year. An SD needs two peels."
    return table.titled("A peel's recruits over the full model's", [note])
