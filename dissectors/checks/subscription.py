"""What the serving network made of the subscription."""

from collections.abc import Iterator

from dissectors.checks.grants import Grant
from dissectors.checks.mismatch import mismatches, rate_mismatches
from dissectors.model.names import CORE, POLICY
from dissectors.model.values import Finding
from dissectors.tracking.records import Track
from dissectors.tracking.scopes import count_until_entry

_UE_AMBR = {"UE-AMBR": ("ue_ambr_dl", "ue_ambr_ul")}
_FIELDS = (("qci",), ("arp",), ("ambr_dl", "ambr_ul"))


def against_subscription(track: Track, grants: list[Grant]) -> Iterator[Finding]:
    yield from _against_profile(track, grants)
    yield from _against_ue_ambr(track, grants)


def _against_profile(track: Track, grants: list[Grant]) -> Iterator[Finding]:
    """The MME asks for what is subscribed. After that a PCRF may decide otherwise, so only the first word is compared."""
    creation = track.creation.entries
    known = [e for e in track.entries if e.event.role == "subscribed" and e.protocol.side is POLICY]
    known = [entry for entry in known if entry.outcome != "refused"]
    if not creation or not known or known[0].serial > creation[-1].serial:
        return
    subscribed = Grant.of(known[0])
    for entry in known[1:2]:  # its UE-AMBR and its profile may come apart
        if entry.serial < creation[-1].serial:
            subscribed.add(entry)
    asked = [Grant.of(e) for e in creation if e.event.role == "requested" and e.protocol.side <= CORE]
    passes_on = POLICY if track.system == "5gs" else CORE  # an SMF reads the subscription itself; a gateway does not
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
    names = _UE_AMBR["UE-AMBR"]
    for radio in (each for each in grants if names[0] in each.values):
        words = [
            entry
            for entry in track.entries[: count_until_entry(track.entries, radio.first.serial)]
            if entry.protocol.side is POLICY and entry.effective.ue_ambr_dl is not None and entry.outcome != "refused"
        ]
        limit = max(words, key=lambda entry: (entry.holder, entry.serial), default=None)
        if limit and _exceeds(radio, Grant.of(limit), names):
            yield from rate_mismatches(track, [Grant.of(limit), radio], _UE_AMBR)


def _exceeds(grant: Grant, limit: Grant, names: tuple[str, ...]) -> bool:
    pairs = ((grant.values.get(name), limit.values.get(name)) for name in names)
    return any(isinstance(rate, int) and isinstance(most, int) and rate > most for rate, most in pairs)
