"""How a run's GMACS folder compared with its own output, as the posterior remembers it."""

import json

import pandas as pd
from xarray import DataTree

from crabbayes.report.document import Block, Section, Text, grid


def verification_sections(posterior: DataTree) -> list[Section]:
    if "verification" not in posterior.attrs:
        return []
    verdict = json.loads(posterior.attrs["verification"])
    first, *notes = verdict["notes"]
    blocks: list[Block] = [
        Text(first, "warning" if verdict["agrees"] is False else "plain"),
        *(Text(note, "note") for note in notes),
    ]
    if verdict["table"]:
        table = (
            pd.DataFrame(verdict["table"]).set_index("quantity").rename(columns={"gmacs": "GMACS"})
        )
        table["agrees"] = table["agrees"].map({True: "yes", False: "NO"})
        blocks += [
            Text("The folder is taken as it was written, and at GMACS's own estimates."),
            grid(table, folded=bool(verdict["agrees"]), digits=8),
        ]
    return [Section("verification", "Agreement with GMACS", blocks)]
