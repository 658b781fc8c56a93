"""Runs every check on the bearers of one subscriber."""

from bisect import bisect_right
from collections.abc import Iterator

from dissectors.checks.grants import grants, place
from dissectors.checks.mismatch import QOS_CLAUSES, mismatches
from dissectors.checks.quantisation import can_stand_for
from dissectors.checks.requests import reductions, refusals, unanswered
from dissectors.checks.subscription import against_subscription
from dissectors.model.findings import ABOVE_UE_AMBR, finding
from dissectors.model.names import RELEASE, USER_PLANE
from dissectors.model.values import Bearer, Finding
from dissectors.model.words import term
from dissectors.tracking.records import BY_SERIAL, Subscriber, Track
from scapy_layers.rates import format_pair

_AMBR = ("ambr_dl", "ambr_ul")
_UE_AMBR = ("ue_ambr_dl", "ue_ambr_ul")


class SubscriberChecks:
    def __init__(self, subscriber: Subscriber, end_of_capture: float) -> None:
        self._end_of_capture = end_of_capture
        self._said: dict[tuple[object, ...], Finding] = {}
        stating = [
            entry
            for track in subscriber.tracks
            for entry in track.entries
            if entry.effective.ue_ambr_dl is not None and entry.event.role == "granted"
        ]
        self._ue_ambrs = sorted(stating, key=BY_SERIAL)

    def of(self, track: Track, bearer: Bearer | None) -> list[Finding]:
        found = list(refusals(track))
        for procedure in track.procedures():
            words = grants(procedure)
            found += mismatches(track, words)
            found += against_subscription(track, words) if procedure.is_creation else ()
            found += reductions(procedure, words)
            found += unanswered(track, procedure, self._end_of_capture)
        if bearer and bearer.kind != "dedicated" and bearer.state in ("active", "released"):
            found += self._above_ue_ambr(track, bearer)
        if track.system == "5gs":  # what holds for a session shows on each of its flows, and is said once
            found = [each for each in found if self._is_new(each, track)]
        return found

    def _is_new(self, found: Finding, track: Track) -> bool:
        return self._said.setdefault((found.file, found.frame, found.text, track.space), found) is found

    def _above_ue_ambr(self, track: Track, bearer: Bearer) -> Iterator[Finding]:
        """The bearer's last APN-AMBR, against the UE-AMBR that the radio side had from then on."""
        ambr = (bearer.qos.ambr_dl, bearer.qos.ambr_ul)
        told = [
            entry
            for entry in track.entries
            if entry.event.role == "granted" and (entry.effective.ambr_dl, entry.effective.ambr_ul) == ambr
            if entry.protocol.side is not USER_PLANE
        ]
        ends = (entry.serial for entry in track.entries if entry.event.action is RELEASE)
        known = bisect_right(self._ue_ambrs, next(ends, track.entries[-1].serial), key=BY_SERIAL)
        if not told or not known:
            return
        source, radio = told[-1], self._ue_ambrs[known - 1]
        limit = (radio.effective.ue_ambr_dl, radio.effective.ue_ambr_ul)
        for earlier in reversed(self._ue_ambrs[:known]):  # name the statement nearest to the grant
            if (earlier.effective.ue_ambr_dl, earlier.effective.ue_ambr_ul) != limit or radio.serial < source.serial:
                break
            radio = earlier
        if any(
            isinstance(rate, int) and isinstance(most, int) and rate > most
            and not can_stand_for(rate, most, source.protocol.name, "ambr")
            for rate, most in zip(ambr, limit, strict=True)
        ):  # fmt: skip
            event = source.event
            text = (
                f"{term('APN-AMBR', track.system)} (DL/UL) {format_pair(*ambr)} in {place(event, event)} cannot be reached:"
                f" the UE-AMBR is {format_pair(*limit)} in {place(radio.event, event)}"
            )
            text += "; likely cause: uplink and downlink swapped" if ambr == limit[::-1] else ""
            found = finding(ABOVE_UE_AMBR, event, text, QOS_CLAUSES[track.system])
            found.about = ((event, _AMBR), (radio.event, _UE_AMBR))
            yield found
