"""A verdict in a few words, for the terminal and for figures."""

from electrosense.protocol.resources import FoundObject
from electrosense.schema.reports import Finding, Verdict

Judged = Finding | FoundObject | Verdict


def nothing_fits(judged: Judged) -> bool:
    """BetP takes it that one of the shapes is right, so then it would flatter the nearest."""
    return (judged.stranger or 0) > 0.5


def headline(verdict: Verdict) -> str:
    if len(verdict.targets) > 1:
        return f"{len(verdict.targets)} objects: {', '.join(map(name_of, verdict.targets))}"
    if verdict.best_match is None:
        return verdict.state
    return f"{verdict.state}: {'no good match' if nothing_fits(verdict) else verdict.best_match}"


def name_of(found: Judged) -> str:
    """As one of several."""
    if found.best_match is None or nothing_fits(found):
        return "one not listed" if found.state == "unknown" else "one in doubt"
    return found.best_match if found.state == "identified" else f"perhaps {found.best_match}"
