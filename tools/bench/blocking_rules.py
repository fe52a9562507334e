"""Random rows of an `OR` of several rules, in batches, beside those of its largest or first rule alone."""

from dataclasses import replace

import ordinary_workloads
import workloads
from measure import access, access_program, build
from report import Results, target
from workloads import Workload


def _beside(what: str, ours: Workload, one_rule: Workload, bound: str) -> list[str]:
    program, both = access_program(), (ours, one_rule)
    for workload in both:
        build(workload)
    own, plain = (access(program, workload, "take_batch")["take_batch"] / 1e9 for workload in both)
    return target(f"a random row in a batch, of {what}", own, "one rule", plain, "s", bound)


def batches_of_rules() -> Results:
    linkage = ordinary_workloads.linkage_pairs()
    by_postcode = replace(
        linkage,
        name="by-postcode",
        tables="people a JOIN people b ON a.postcode = b.postcode AND a.id < b.id",
    )
    return {
        "targets": [
            _beside("the two rules of blocking", *workloads.blocking(), "≤ 8"),
            _beside("the four rules of linkage", linkage, by_postcode, "≤ 40"),
        ]
    }


SECTIONS = {batches_of_rules.__name__: batches_of_rules}
