"""Where on its way from the core to the UE a value changed."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, Final

from dissectors.checks.causes import likely_cause
from dissectors.checks.grants import Grant
from dissectors.checks.places import place
from dissectors.checks.quantisation import are_equal
from dissectors.model import limits
from dissectors.model.findings import MISMATCH_ARP, MISMATCH_QCI, MISMATCH_RATE, finding
from dissectors.model.messages import Side
from dissectors.model.values import Arp, Finding, Severity, same_frame
from dissectors.model.words import arp_text, term
from dissectors.tracking.holders import AMBR
from dissectors.tracking.records import Track
from scapy_layers.findings import IE_LENGTH, FindingKind
from scapy_layers.rates import format_pair

RATE_KINDS: Final = {"MBR": ("mbr_dl", "mbr_ul"), "GBR": ("gbr_dl", "gbr_ul"), "APN-AMBR": AMBR}
_SLIGHT_PERCENT: Final = 10

Values = tuple[Any, ...]


@lru_cache(maxsize=limits.CACHED_READINGS)
def difference(said: Values, protocol: str, meant: Values, other: str, name: str) -> tuple[Severity, str | None] | None:
    """None if the rates agree; else how much it matters, and the likely cause."""

    def equal(ours: int, theirs: int) -> bool:
        return are_equal(ours, protocol, theirs, other, name)

    differing = [pair for pair in zip(said, meant, strict=True) if not equal(*pair)]
    if not differing:
        return None
    is_slight = all(100 * abs(ours - theirs) <= _SLIGHT_PERCENT * theirs for ours, theirs in differing)
    return "note" if is_slight else "warning", likely_cause(said, meant, equal)


def _departures(
    grants: list[Grant], names: tuple[str, ...], agree: Callable[[Grant, Grant], bool] = lambda *_: False
) -> Iterator[tuple[Grant, list[Grant]]]:
    """Each grant that neither equals nor agrees with any before it, and the parties whose value it departs from."""
    having = [(g, values) for g in grants if names[0] in g.values and None not in (values := _values(g, names))]
    for index in range(1, len(having)):
        (grant, values), (_, nearest), before = having[index], having[index - 1], having[:index]
        if values != nearest and not any(values == theirs or agree(grant, other) for other, theirs in before):
            same = {other.first.protocol: other for other, theirs in before if theirs == nearest}
            yield grant, list(same.values())


def _values(grant: Grant, names: tuple[str, ...]) -> Values:
    """None in place of what the grant does not have, or has as a word like "subscribed"."""
    return tuple([None if isinstance(value, str) else value for value in map(grant.values.get, names)])


def _finding(
    kind: FindingKind, what: str, names: tuple[str, ...], grant: Grant, others: list[Grant], shown: tuple[str, str]
) -> Finding:
    event = grant.sources[names[0]]
    sources = [other.sources[names[0]] for other in others]
    theirs = " and ".join(place(source, event) for source in sources)
    text = f"{what} is {shown[0]} in {place(event, event)}, but {shown[1]} in {theirs}"
    found = finding(kind, event, text)
    found.about = tuple((source, names) for source in (event, *sources))
    return found


def rate_mismatches(
    track: Track, grants: list[Grant], kinds: Mapping[str, tuple[str, str]] = RATE_KINDS
) -> Iterator[Finding]:
    found: dict[tuple[Any, ...], tuple[list[str], Grant, list[Grant]]] = {}
    for label, names in kinds.items():

        def compare(grant: Grant, other: Grant, names: tuple[str, ...] = names) -> Any:
            protocols = grant.first.protocol.name, other.first.protocol.name
            return difference(_values(grant, names), protocols[0], _values(other, names), protocols[1], names[0])

        for grant, others in _departures(grants, names, lambda first, second: not compare(first, second)):
            key = (
                id(grant),
                id(others[-1]),
                _values(grant, names),
                _values(others[-1], names),
                compare(grant, others[-1]),
            )
            found.setdefault(key, ([], grant, others))[0].append(label)
    for (_, _, said, meant, (severity, cause)), (labels, grant, others) in found.items():
        all_names = tuple(name for label in labels for name in kinds[label])
        shown = format_pair(*said), format_pair(*meant)
        mismatch = _finding(
            MISMATCH_RATE, f"{term('='.join(labels), track.system)} (DL/UL)", all_names, grant, others, shown
        )
        faults = [each for each in track.findings if each.code == IE_LENGTH.code and "ARP octet" in each.text]
        if any(same_frame(fault, event) for fault in faults for event, _ in mismatch.about):
            cause = "a missing ARP octet"
        mismatch.severity = severity
        mismatch.text += f"; likely cause: {cause}" if cause else ""
        yield mismatch


def mismatches(track: Track, grants: list[Grant]) -> Iterator[Finding]:
    if len(grants) < 2:
        return
    yield from rate_mismatches(track, grants)
    for grant, others in _departures(grants, ("qci",)):
        yield _finding(
            MISMATCH_QCI,
            term("QCI", track.system),
            ("qci",),
            grant,
            others,
            (grant.values["qci"], others[-1].values["qci"]),
        )
    if track.system == "gprs" and not any(
        "arp" in each.values and each.first.protocol.side is Side.CORE for each in grants
    ):
        return  # with no evolved ARP on Gn, the SGSN sets a RAB's priority by its own policy
    for grant, others in _departures(grants, ("arp",)):
        ours, theirs = grant.values["arp"], others[-1].values["arp"]
        mismatch = _finding(MISMATCH_ARP, "ARP", ("arp",), grant, others, (arp_text(ours), arp_text(theirs)))
        has_gtp = any(each.first.protocol.side is Side.CORE for each in (grant, others[-1]))
        if has_gtp and ours == Arp(theirs.priority, not theirs.may_preempt, not theirs.preemptable):
            mismatch.text += "; likely cause: the flags taken as they are, although in GTP a 1 means disabled"
        yield mismatch
