"""Which bearer a step's id or alias names."""

from dissectors.model import timers
from dissectors.model.messages import Message
from dissectors.model.steps import Request, Standing, Step
from dissectors.model.values import Action
from dissectors.tracking import lifecycle
from dissectors.tracking.records import BearerRecord, Subscriber
from scapy_layers.identities import apn_network_identifier


def settle_newness(subscriber: Subscriber, step: Request, shown: list[BearerRecord]) -> None:
    """Make a creation of a step that does not know whether its flow is new, if it is."""
    holder = subscriber.slots.get((step.session, step.id))
    if step.action is Action.RESTORE:
        is_known = bool(shown)
    else:  # its creation may be on its way from another interface
        is_known = bool(
            holder and holder.is_live and not (holder.state == "requested" and holder.created_on and step.reading.qos)
        )
    if not is_known and not step.reading.qos:  # a QoS rule alone: only a session seen from its start shows what is new
        is_known = not any(flow.space == step.session and flow.kind == "default" for flow in subscriber.live)
        step.kind = None if is_known else "dedicated"
    step.action, step.standing = step.action if is_known else Action.CREATE, Standing.PROPOSED


def resolve(subscriber: Subscriber, message: Message, step: Step) -> list[BearerRecord]:
    """Give a step that names its bearer by an alias that bearer's id."""
    if isinstance(step, Request) and (linked := subscriber.aliases.get(step.linked_alias)):
        step.linked_id = linked.current().id
    if step.action in (Action.CREATE, Action.ASK) or step.id is not None:
        return []
    named = subscriber.aliases.get(step.alias)
    bearer = named and named.current()
    if bearer is None or (not bearer.is_live and step.action is Action.RESTORE):
        # An alias that was never introduced can still mean only one thing if there is only one bearer.
        live = lifecycle.reached_by(subscriber, message, step)
        taken = {each.current() for key, each in subscriber.aliases.items() if key[:1] == step.alias[:1]}  # type: ignore[index]
        is_the_one = len(live) == 1 and live[0] not in taken and step.action in (Action.MODIFY, Action.RESTORE)
        bearer = live[0] if is_the_one else None
    step.id = bearer.id if bearer else None
    return [bearer] if bearer else []


def is_replaced(holder: BearerRecord, step: Step) -> bool:
    """Whether a creation with this bearer's id, on a leg that it has not crossed, still is another bearer's."""
    if step.action is not Action.CREATE or not isinstance(step, Request):
        return False
    if holder.born < holder.owner.attached_at or (step.kind and holder.kind and step.kind != holder.kind):
        return True
    # While a bearer is being set up, a node may still replace its APN.
    is_settled = len(holder.created_on) > 1 and all(entry.outcome for entry in holder.created_on.values())
    if not (step.apn and holder.session.apn and step.role == "requested" and is_settled):
        return False
    return apn_network_identifier(step.apn) != apn_network_identifier(holder.session.apn)


def is_late(ended: BearerRecord, message: Message, step: Step) -> bool:
    """Whether a step is still about a bearer that has ended, and no sign of a new one with its id."""
    if ended.is_live or step.action is Action.CREATE or message.origin.time - ended.ended_at >= timers.SETTLE:
        return False
    # To tell an idle UE of a release, the core first sets up all that the UE has.
    return step.action is not Action.RESTORE or any(release.is_open for release in ended.releases)


def has_outlived_release(ended: BearerRecord, message: Message, step: Step) -> bool:
    """The core changes a bearer whose deletion never got an answer, so it still has it."""
    age = message.origin.time - ended.ended_at
    is_unfinished = any(each.is_open and each.resent and each.link is message.link for each in ended.releases)
    return step.action is Action.MODIFY and is_unfinished and timers.SETTLE <= age < timers.GIVE_UP
