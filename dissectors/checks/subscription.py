"""What the serving network made of the subscription."""

from collections.abc import Iterator

from dissectors.checks.grants import Grant
from dissectors.checks.mismatch import mismatches, rate_mismatches
from dissectors.checks.places import bearer_of, on
from dissectors.checks.sight import SETTLE_SECONDS
from dissectors.model.messages import Holder, Side
from dissectors.model.values import Action, Finding
from dissectors.tracking.holders import AMBR, UE_AMBR, count_until
from dissectors.tracking.records import Track
from dissectors.tracking.scopes import UeScope, count_until_entry

_UE_AMBR = {"UE-AMBR": UE_AMBR}
_FIELDS = (("qci",), ("arp",), AMBR)


def against_subscription(track: Track, grants: list[Grant]) -> Iterator[Finding]:
    yield from _against_profile(track, grants)
    yield from _against_ue_ambr(track, grants)


def _against_profile(track: Track, grants: list[Grant]) -> Iterator[Finding]:
    """The MME asks for what is subscribed. After that a PCRF may decide otherwise, so only the first word is compared."""
    creation = track.creation.entries
    known = [e for e in track.entries if e.event.role == "subscribed" and e.protocol.side is Side.POLICY]
    known = [entry for entry in known if entry.outcome != "refused"]
    if not creation or not known or known[0].serial > creation[-1].serial:
        return
    subscribed = Grant.of(known[0])
    for entry in known[1:2]:  # its UE-AMBR and its profile may come apart
        if entry.serial < creation[-1].serial:
            subscribed.add(entry)
    asked = [Grant.of(e) for e in creation if e.event.role == "requested" and e.protocol.side <= Side.CORE]
    passes_on = (
        Side.POLICY if track.system == "5gs" else Side.CORE
    )  # an SMF reads the subscription itself; a gateway does not
    for names in _FIELDS:
        word = next((each for each in asked + grants if names[0] in each.values), None)
        if word and (word in asked or word.first.protocol.side > passes_on):
            pair = [each.only(names) for each in (subscribed, word)]
            for found in mismatches(track, pair):
                # Less than subscribed may be the operator's policy, and so may another class if the core is unseen.
                is_excused = not _exceeds(word, subscribed, names) if len(names) > 1 else word not in asked
                found.severity = "note" if is_excused and "likely cause" not in found.text else found.severity
                if names == ("arp",) and word.values["arp"].priority == subscribed.values["arp"].priority:
                    found.severity = "note"  # an HSS often leaves the flags at their defaults
                yield found


def _against_ue_ambr(track: Track, grants: list[Grant]) -> Iterator[Finding]:
    """TS 23.401 4.7.3, TS 23.501 5.7.2.6: the radio side gets at most what the policy authorises, or else is subscribed."""
    names = UE_AMBR
    for radio in (each for each in grants if names[0] in each.values):
        words = [
            entry
            for entry in track.entries[: count_until_entry(track.entries, radio.first.serial)]
            if entry.protocol.side is Side.POLICY
            and entry.effective.ue_ambr_dl is not None
            and entry.outcome != "refused"
        ]
        limit = max(words, key=lambda entry: (entry.holder, entry.serial), default=None)
        if limit is None:
            continue
        is_above = _exceeds(radio, Grant.of(limit), names)
        if is_above or any(_is_below(radio, each) for each in grants if "ambr_dl" in each.values):
            for found in rate_mismatches(track, [Grant.of(limit), radio], _UE_AMBR):
                if is_above or "likely cause" in found.text:
                    yield found


def _is_below(radio: Grant, session: Grant) -> bool:
    """Less than is subscribed may be the sum of the active APN-AMBRs, which is no less than any of them."""
    pairs = ((radio.values.get(f"ue_{name}"), session.values.get(name)) for name in AMBR)
    return all(isinstance(rate, int) and isinstance(least, int) and 2 * rate < least for rate, least in pairs)


def ue_ambr_changes(ue: UeScope) -> Iterator[Finding]:
    """After a set-up, the radio side's UE-AMBR may change: but not past its limit, and not by a slip of the unit."""
    for party, timeline in ue.ledger.items():
        for count in range(1, len(timeline)) if party.holder is Holder.RADIO else ():
            before, now = timeline[count - 1 : count + 1]
            bearer = bearer_of(ue, now.entry) if before.qos != now.qos else None
            if bearer and not (now.entry.procedure and now.entry.procedure.is_creation):
                for found in _changed(ue, bearer.track, Grant.held(timeline, count), Grant.held(timeline, count + 1)):
                    yield on(bearer, found, "holders")


def _changed(ue: UeScope, track: Track, before: Grant, now: Grant) -> Iterator[Finding]:
    names, entry = UE_AMBR, now.first
    limits = [
        timeline
        for party, timeline in sorted(ue.ledger.items(), key=lambda item: item[0].holder)
        if party.holder <= Holder.POLICY
    ]
    if limits and (count := count_until(limits[-1], entry.serial)):
        limit = Grant.held(limits[-1], count)
        is_settled = all(
            abs(each.entry.event.time - entry.event.time) > SETTLE_SECONDS
            for each in limits[-1][max(1, count - 1) : count + 1]
        )
        if not is_settled or all(limit.values.get(name) == now.values.get(name) for name in names):
            return
        if _exceeds(now, limit, names):
            yield from rate_mismatches(track, [limit, now], _UE_AMBR)
            return
    for found in rate_mismatches(track, [before, now], _UE_AMBR) if entry.event.action is Action.RESTORE else ():
        if "factor of 10" in found.text or "swapped" in found.text:
            found.text = found.text.replace(" is ", " is restated as ", 1)
            yield found


def _exceeds(grant: Grant, limit: Grant, names: tuple[str, ...]) -> bool:
    pairs = ((grant.values.get(name), limit.values.get(name)) for name in names)
    return any(isinstance(rate, int) and isinstance(most, int) and rate > most for rate, most in pairs)
