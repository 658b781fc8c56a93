"""Do NAS and NGAP name the same QoS flows, where one message carries both?"""

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter

from dissectors.model.findings import MISMATCH_FLOW, finding
from dissectors.model.messages import Side
from dissectors.model.steps import Release
from dissectors.model.values import Action, Finding
from dissectors.tracking.records import Entry
from dissectors.tracking.scopes import UeScope


def flow_mismatches(ue: UeScope) -> list[Finding]:
    """What the AMF only passes on is told once, where it reaches the radio side."""
    flows = [entry for entry in ue.entries if entry.event.session is not None and not entry.event.uplink]
    if not (flows and (found := list(_in_each_message(flows)))):
        return []
    carried = {(entry.event.file, entry.event.frame) for entry in ue.entries if entry.event.part}
    told = {each.text for each in found if (each.file, each.frame) not in carried}
    return [each for each in found if (each.file, each.frame) not in carried or each.text not in told]


def _side(entry: Entry) -> Side:
    return Side.RADIO if entry.event.part == "NGAP" else entry.protocol.side


def _in_each_message(flows: list[Entry]) -> Iterator[Finding]:
    for _, group in groupby(flows, key=attrgetter("event.file", "event.frame")):
        entries = [entry for entry in group if entry.step.id is not None and _side(entry) in (Side.RADIO, Side.UE)]
        for session in dict.fromkeys(entry.event.session for entry in entries):
            own = [entry for entry in entries if entry.event.session == session]
            yield from _differing([each for each in own if each.event.action is Action.CREATE], own, "has")
            yield from _differing(
                [each for each in own if each.event.action is Action.MODIFY and each.effective], own, "changes"
            )
            yield from _differing(
                [each for each in own if isinstance(each.step, Release) and each.event.action is Action.RELEASE],
                own,
                "releases",
            )


def _differing(entries: list[Entry], of_message: list[Entry], verb: str) -> Iterator[Finding]:
    in_nas, in_ngap = (
        sorted({each.step.id or 0 for each in entries if _side(each) is side}) for side in (Side.UE, Side.RADIO)
    )
    if not (in_nas and in_ngap):
        return
    named = [{each.step.id for each in of_message if _side(each) is side} for side in (Side.UE, Side.RADIO)]
    only_nas, only_ngap = set(in_nas) - named[1], set(in_ngap) - named[0]
    # Either may have to be told of a change that does not concern the other.
    if (only_nas or only_ngap) if verb == "has" else (only_nas and only_ngap):
        event, (nas, ngap) = entries[0].event, (", ".join(map(str, each)) for each in (in_nas, in_ngap))
        found = finding(
            MISMATCH_FLOW, event, f"PDU session {event.session} {verb} QFI {nas} in NAS, but {ngap} in NGAP"
        )
        found.check = "basic" if any(each.outcome and not each.transaction for each in entries) else "holders"
        yield found
