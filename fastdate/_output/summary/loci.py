"""The rows of loci.tsv, for a run on gene trees."""

import math
from dataclasses import replace

from fastdate._records import Estimate, Locus, Summary

_Z = 1.959964  # of a 95% interval


def lognormal_estimate(median: float, log_sd: float) -> Estimate:
    """For a number that was integrated out, and so has no draws. The interval has equal tails."""
    median, log_sd = float(median), float(log_sd)
    mean, reach = median * math.exp(log_sd**2 / 2), math.exp(_Z * log_sd)
    sd = mean * math.sqrt(math.expm1(log_sd**2))
    return Estimate(mean, sd, median, median / reach, median * reach, None, None)


def with_loci(summary: Summary, loci: list[Locus]) -> Summary:
    """Their rates are relative as given, and come out in substitutions per site per time unit."""
    mean_rate = summary.parameters.get("mean_rate", summary.parameters["rate"])

    def scaled(relative: Estimate) -> Estimate:
        variance = sum(math.log1p((x.sd / x.mean) ** 2) for x in (relative, mean_rate))
        mean = relative.mean * mean_rate.mean
        return lognormal_estimate(mean * math.exp(-variance / 2), math.sqrt(variance))

    rows = [replace(x, estimates=x.estimates | {"rate": scaled(x.estimates["rate"])}) for x in loci]
    return replace(summary, loci=rows)
