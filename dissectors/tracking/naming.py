"""Which bearer a step's id or alias names."""

from dissectors.model.messages import Message
from dissectors.model.steps import Request, Standing, Step
from dissectors.model.values import Action
from dissectors.tracking import lifecycle
from dissectors.tracking.records import Subscriber, Track
from scapy_layers.identities import apn_network_identifier


def settle_newness(subscriber: Subscriber, step: Request, shown: list[Track]) -> None:
    """Make a creation of a step that does not know whether its bearer is new, if it is."""
    holder = subscriber.slots.get((step.space, step.id or 0))
    is_known = bool(shown) if step.action is Action.RESTORE else holder and holder.is_live
    if (
        step.action is Action.MODIFY
        and holder
        and holder.state == "requested"
        and holder.created_on
        and step.reading.qos
    ):
        is_known = False  # its creation is on its way from another interface
    if not is_known and not step.reading.qos:  # a QoS rule alone: only a session seen from its start shows what is new
        is_known = not any(track.space == step.space and track.kind == "default" for track in subscriber.live)
        step.kind = None if is_known else "dedicated"
    step.action, step.standing = step.action if is_known else Action.CREATE, Standing.PROPOSED


def resolve(subscriber: Subscriber, message: Message, step: Step) -> list[Track]:
    """Give a step that names its bearer by an alias that bearer's id."""
    if isinstance(step, Request) and (linked := subscriber.aliases.get(step.linked_alias)):
        step.linked_id = linked.current().id
    if step.action in (Action.CREATE, Action.ASK) or step.id is not None:
        return []
    named = subscriber.aliases.get(step.alias)
    track = named and named.current()
    if track is None or (not track.is_live and step.action is Action.RESTORE):
        # An alias that was never introduced can still mean only one thing if there is only one bearer.
        live = lifecycle.within(subscriber, message, step)
        taken = {each.current() for key, each in subscriber.aliases.items() if key[:1] == step.alias[:1]}  # type: ignore[index]
        track = (
            live[0]
            if len(live) == 1 and live[0] not in taken and step.action in (Action.MODIFY, Action.RESTORE)
            else None
        )
    step.id = track.id if track else None
    return [track] if track else []


def is_replaced(holder: Track, step: Step) -> bool:
    """Whether a creation with this bearer's id, on a leg that it has not crossed, still is another bearer's."""
    if step.action is not Action.CREATE or not isinstance(step, Request):
        return False
    if holder.born < holder.owner.attached_at or (step.kind and holder.kind and step.kind != holder.kind):
        return True
    # While a bearer is being set up, a node may still replace its APN.
    is_settled = len(holder.created_on) > 1 and all(entry.outcome for entry in holder.created_on.values())
    if not (step.apn and holder.apn and step.role == "requested" and is_settled):
        return False
    return apn_network_identifier(step.apn) != apn_network_identifier(holder.apn)
