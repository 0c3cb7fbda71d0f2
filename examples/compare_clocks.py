"""How much does the choice of clock matter to the ratites' root?"""

from pathlib import Path

from Bio import Phylo

import fastdate

tree = Phylo.read(Path(__file__).parents[1] / "data" / "ratites" / "tree.nwk", "newick")

for clock in ("mixed", "lognormal", "additive", "strict"):
    result = fastdate.date(tree, sites=10767, clock=clock, seed=1)
    age, best = result.parameters["root_age"], result.roots[0]
    print(
        f"{clock:10} root age {age.mean:.3f} ± {age.sd:.3f}, "
        f"{best.probability:.0%} on the branch to {' and '.join(best.tips)}"
    )
