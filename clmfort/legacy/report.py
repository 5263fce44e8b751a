"""The outcome of a comparison, in words."""

import itertools
from collections.abc import Iterator, Sequence

from clmfort.legacy.compare import Check


def table(checks: Sequence[Check]) -> Iterator[str]:
    """Archived beside computed, a number to a line, under the place where each was printed."""
    if checks:
        yield _row("", "archived", "computed", "")
    for where, group in itertools.groupby(checks, key=lambda check: check.figure.where):
        if where:
            yield f"  {where}"
        for check in group:
            remarks = [] if check.agrees else ["DIFFERS"]
            if check.entry.right:
                remarks.append(f"misprint for {check.entry.right}: {check.entry.why}")
            yield _row(check.label, check.entry.printed, check.computed, "; ".join(remarks))


def remarkable(checks: Sequence[Check]) -> list[Check]:
    """The differences and the misprints."""
    return [check for check in checks if not check.agrees or check.entry.right]


def tally(checks: Sequence[Check]) -> str:
    """How many figures were compared, and how they came out."""
    differences = sum(not check.agrees for check in checks)
    misprints = sum(check.entry.right is not None for check in checks)
    outcome = f"{differences} of {len(checks)} figures differ{'s' * (differences == 1)}"
    if not differences:
        outcome = f"all {len(checks)} figures agree"
    return outcome + (f", with {misprints} corrected for misprints" if misprints else "")


def _row(label: str, archived: str, computed: str, remark: str) -> str:
    return f"    {label:<16}{archived:>16}{computed:>18}  {remark}".rstrip()
