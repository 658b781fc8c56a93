"""When two parties have the same packet filters: if these match the same packets."""

from collections.abc import Sequence
from dataclasses import replace

from dissectors.model.filters import Filter, Filters, listed, unmatched
from dissectors.model.messages import Holder
from dissectors.tracking.ledger import Held
from dissectors.tracking.records import BearerRecord


def known_filters(held: Held[Filters], bearer: BearerRecord) -> Filters | None:
    """None where the capture does not show them all. The rules on a default bearer need no TFT."""
    if not all(group.is_whole for group in held.value) or held.time >= bearer.ended_at:
        return None
    if held.party.holder.is_off_path:
        has_unknown_rules = bearer.predates_capture or any(binding.is_opaque for binding in bearer.bindings)
        if bearer.kind != "dedicated" or has_unknown_rules or not held.value:
            return None
    return held.value


def differing_filters(
    first: Held[Filters], second: Held[Filters], bearer: BearerRecord
) -> tuple[list[Filter], list[Filter]]:
    """Those that only the first has, and those that only the second has."""
    return _only_in(first, second, bearer), _only_in(second, first, bearer)


def _only_in(own: Held[Filters], other: Held[Filters], bearer: BearerRecord) -> list[Filter]:
    addresses, theirs = bearer.session.addresses, listed(other.value)
    extra = unmatched(listed(own.value), theirs, addresses)
    # The gateway adds a filter for the other direction, or the tunnel tells the bearer.
    if other.party.holder.is_off_path:
        return _in_directions(extra, theirs, addresses)
    if bearer.system.has_flows and other.party.holder is Holder.UE and own.party.holder.is_off_path:
        return [each for each in extra if each.direction != "downlink"]  # TS 23.501 5.7.1.5: the UE needs none
    return extra


def _in_directions(filters: list[Filter], theirs: list[Filter], addresses: Sequence[str]) -> list[Filter]:
    ways = {each.direction for each in theirs}
    if "both" in ways or len(ways) != 1:
        return filters if ways else []
    (way,) = ways
    own = [replace(each, direction=way) for each in filters if each.direction in (way, "both")]
    return unmatched(own, theirs, addresses)
