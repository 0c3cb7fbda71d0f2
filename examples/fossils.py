"""Date the apes with two fossil calibrations, and set the posterior beside the prior."""

from pathlib import Path

import fastdate

TREE = Path(__file__).parents[1] / "data" / "apes" / "tree.nwk"
FOSSILS = {("human", "chimpanzee"): "uniform(6,8)", ("human", "orangutan"): "uniform(12,16)"}

for title, prior_only in (("Prior", True), ("Posterior", False)):
    result = fastdate.date(
        TREE, calibrate=FOSSILS, outgroup="gibbon", sites=9993, prior_only=prior_only, seed=1
    )
    rows = {row.node: row for row in result.nodes}
    print(title)
    for other in ("chimpanzee", "gorilla", "orangutan", "gibbon"):
        row = rows[result.tree.common_ancestor("human", other).name]
        print(f"  human and {other}: {row.age:.1f} ({row.age_lower:.1f} to {row.age_upper:.1f}) Ma")
