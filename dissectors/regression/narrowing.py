"""Cuts a baseline down to what another covers too."""

from dataclasses import replace
from itertools import groupby
from typing import Final

from dissectors.regression.baseline import Baseline, StoredBearer, StoredSubscriber, Values
from dissectors.regression.coverage import DETAILS, EARLY_REFUSALS, INFERRED_ROWS, MIXED_ROWS, SCOPED_AMBRS, Coverage

_ROWLESS: Final = ("diameter", "pfcp", "sbi")  # in format 1, these only added to the rows of other protocols
_OFF_PATH: Final = ("diameter", "pfcp", "sbi N5", "sbi N7", "sbi N10", "sbi N15", "sbi Nudr")
_RETIRED: Final = "note request.refused"  # earlier releases had it also for refusals with no bearing on a bearer
_BLANK: Final = StoredBearer("", None, None, None, None, None, "", {}, {}, [])


def narrowed(baseline: Baseline, covers: Coverage) -> Baseline:
    """Findings stay: one that is not covered still stands for a covered one of the same name."""
    bearers = [bearer for each in baseline.subscribers for bearer in each.bearers]
    lacking = [each for each in bearers if each.is_refused_early and EARLY_REFUSALS not in covers.keys]
    lacks_inferred = MIXED_ROWS not in covers.keys and not all(
        _is_inferred(each) or each.is_refused_early for each in bearers
    )
    subscribers = []
    for each in baseline.subscribers:
        rows = (own for own in each.bearers if _has_row(own, covers) and not (lacks_inferred and _is_inferred(own)))
        subscribers.append(StoredSubscriber(each.imsi, [_bearer(bearer, covers) for bearer in rows]))
    findings = [*baseline.findings, *(name for each in lacking for name in each.findings)]
    return Baseline(baseline.options, covers, [each for each in subscribers if each.bearers], findings)


def _is_inferred(bearer: StoredBearer) -> bool:
    return bool(bearer.signalled) and all(stream.startswith(_OFF_PATH) for stream in bearer.signalled)


def _has_row(bearer: StoredBearer, covers: Coverage) -> bool:
    if bearer.is_refused_early:
        return EARLY_REFUSALS in covers.keys
    protocols = {stream.partition(" ")[0] for stream in bearer.signalled}
    if INFERRED_ROWS not in covers.keys:
        return bool(protocols - set(_ROWLESS)) or (not protocols and bool(bearer.qos))
    return not protocols or bool(protocols & covers.protocols)


def _bearer(bearer: StoredBearer, covers: Coverage) -> StoredBearer:
    signalled = {
        stream: said if SCOPED_AMBRS in covers.keys else _without_echoes(said)
        for stream, said in bearer.signalled.items()
        if (words := stream.split())[0] in covers.protocols
        and (words[1:2] != ["Rx"] or "diameter Rx" in covers.protocols)
    }
    return replace(bearer, signalled=signalled, **{name: getattr(_BLANK, name) for name in DETAILS - covers.keys})


def _without_echoes(said: list[Values]) -> list[Values]:
    """Format 1 lists an AMBR once more by itself where it came with another bearer of the same message."""
    kept = [
        qos
        for qos, following in zip(said, [*said[1:], {}], strict=True)
        if not (all("ambr" in name for name in qos) and qos.items() <= following.items())
    ]
    return [qos for qos, _ in groupby(kept)]


def comparable(own: StoredBearer, other: StoredBearer, others_coverage: Coverage) -> StoredBearer:
    """Format 1 gives a bearer only the AMBRs that came with it, and joins fewer policy sessions to it."""
    if SCOPED_AMBRS in others_coverage.keys:
        return own
    qos = {name: value for name, value in own.qos.items() if "ambr" not in name or name in other.qos}
    signalled = {
        name: said for name, said in own.signalled.items() if name in other.signalled or not name.startswith(_ROWLESS)
    }
    return replace(own, qos=qos, signalled=signalled)


def finding_changes(old: list[str], new: list[str], covers: Coverage) -> list[str]:
    def names(findings: list[str], only_covered: bool) -> dict[str, None]:
        # The basic check is not written, and an edited baseline may lack more words than that.
        split = ([*each.split(), "basic", "basic", "basic"] for each in findings)
        return {
            f"{severity} {code}": None
            for severity, code, check, *_ in split
            if not only_covered or (code in covers.findings and check in covers.checks)
        }

    before, after = names(old, False), names(new, False)
    gone = [
        f"{name} is gone"
        for name in names(old, True)
        if name not in after and (name != _RETIRED or "problems" in covers.checks)
    ]
    return [f"new {name}" for name in names(new, True) if name not in before] + gone
