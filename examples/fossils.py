"""Date the apes with two fossil calibrations, and set the posterior beside the prior."""

from pathlib import Path

import fastdate

TREE = Path(__file__).parents[1] / "data" / "apes" / "tree.nwk"
FOSSILS = {("human", "chimpanzee"): "uniform(6,8)", ("human", "orangutan"): "uniform(12,16)"}

for title, prior_only in (("Prior", True), ("Posterior", False)):
    result = fastdate.date(
        TREE, calibrate=FOSSILS, outgroup="gibbon", sites=9993, prior_only=prior_only, seed=1
    )
    print(title)
    for other in ("chimpanzee", "gorilla", "orangutan", "gibbon"):
        age = result.ancestor(["human", other]).age
        print(f"  human and {other}: {age.mean:.1f} ({age.lower:.1f} to {age.upper:.1f}) Ma")
