"""Root and date a virus tree from sampling years, and write the result folder `rsv2-example`."""

from pathlib import Path

import fastdate

DATA = Path(__file__).parents[1] / "data" / "rsv2"

result = fastdate.date(DATA / "tree.nwk", dates=DATA / "dates.tsv", sites=629, seed=1)
for warning in result.warnings:
    print("Warning:", warning)

root = result.parameters["root_date"]
print(f"Root: {root.median:.1f} ({root.lower:.1f} to {root.upper:.1f})")
for place in result.roots[:3]:
    print(f"  {place.probability:.0%} on the branch to {place.size} tips, such as {place.tips[0]}")
result.write("rsv2-example", force=True)
