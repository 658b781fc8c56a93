"""Which bearer a step's id or alias names."""

from dissectors.model.messages import Message, Step
from dissectors.model.names import ASK, CREATE, MODIFY, RESTORE
from dissectors.tracking import lifecycle
from dissectors.tracking.records import Subscriber, Track
from scapy_layers.identities import apn_network_identifier


def resolve(subscriber: Subscriber, message: Message, step: Step, shown: list[Track]) -> list[Track]:
    """Complete a step that names its bearer by an alias, or does not know whether the bearer is new."""
    if step.creates_if_new:
        holder = subscriber.slots.get((step.space, step.id or 0))
        is_known = bool(shown) if step.action is RESTORE else holder and holder.is_live
        step.action = step.action if is_known else CREATE
        return []
    if linked := subscriber.aliases.get(step.linked_alias):
        step.linked_id = linked.current().id
    if step.action in (CREATE, ASK):
        return []
    named = subscriber.aliases.get(step.alias)
    track = named and named.current()
    if track is None or (not track.is_live and step.action is RESTORE):
        # An alias that was never introduced can still mean only one thing if the UE has only one context.
        live = [each for each in subscriber.tracks if each.is_live and lifecycle.is_within(each, message)]
        taken = {each.current() for key, each in subscriber.aliases.items() if key[:1] == step.alias[:1]}  # type: ignore[index]
        track = live[0] if len(live) == 1 and live[0] not in taken and step.action in (MODIFY, RESTORE) else None
    step.id = track.id if track else None
    return [track] if track else []


def is_replaced(holder: Track, step: Step) -> bool:
    """Whether a creation with this bearer's id, on a leg that it has not crossed, still is another bearer's."""
    if step.action is not CREATE:
        return False
    if holder.born < holder.owner.attached_at or (step.kind and holder.kind and step.kind != holder.kind):
        return True
    # While a bearer is being set up, a node may still replace its APN.
    is_settled = len(holder.created_on) > 1 and all(entry.outcome for entry in holder.created_on.values())
    if not (step.apn and holder.apn and step.role == "requested" and is_settled):
        return False
    return apn_network_identifier(step.apn) != apn_network_identifier(holder.apn)
