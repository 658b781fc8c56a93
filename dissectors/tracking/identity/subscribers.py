"""Who a message is about. Two subscribers are merged on a shared key only, and never if their IMSIs differ."""

from collections.abc import Iterator

from dissectors.model.messages import Message
from dissectors.model.steps import Key, Step
from dissectors.model.values import Action
from dissectors.tracking.identity.merging import may_be_one, merge_subscribers
from dissectors.tracking.records import Presence, Subscriber


class Subscribers:
    def __init__(self, serials: Iterator[int]) -> None:
        self._serials = serials
        self._all: list[Subscriber] = []
        self._by_key: dict[Key, Subscriber] = {}
        self._by_imsi: dict[str, Subscriber] = {}

    def all(self) -> list[Subscriber]:
        return [subscriber for subscriber in self._all if subscriber.merged_into is None]

    def known_by(self, key: Key) -> Subscriber | None:
        return self._by_key[key].current() if key in self._by_key else None

    def of(self, message: Message) -> Subscriber:
        subscriber = self._joined(message)
        if message.label and (subscriber.label is None or message.label.rank > subscriber.label.rank):
            subscriber.label = message.label
        if message.opens or message.closes or message.attaches:
            _follow(subscriber, message, next(self._serials))
        if message.claimed or message.disowns:
            subscriber.claimed = () if message.disowns else subscriber.claimed + message.claimed
        subscriber.msisdn = message.msisdn or subscriber.msisdn
        if message.imsi:
            subscriber.imsi = message.imsi
            self._by_imsi[message.imsi] = subscriber
            return self.settle_claims(subscriber)
        return subscriber

    def _joined(self, message: Message) -> Subscriber:
        """The one subscriber that the message's IMSI and all its keys stand for from now on."""
        subscriber = self._by_imsi.get(message.imsi) if message.imsi else None
        subscriber = subscriber and subscriber.current()
        for key in message.keys:
            known = self.known_by(key)
            if known is None or (message.imsi and known.imsi not in (None, message.imsi)):
                continue
            if subscriber is None:
                subscriber = known
            elif subscriber.may_be(known):
                subscriber = merge_subscribers(subscriber, known)
        if subscriber is None:
            subscriber = Subscriber()
            self._all.append(subscriber)
        self.assign(subscriber, message.keys)
        return subscriber

    def settle_claims(self, subscriber: Subscriber) -> Subscriber:
        """Heed the temporary identities that the UE gave, unless something surer has said who it is.

        They may have passed to another UE in a message that the capture lacks or that was ciphered.
        """
        claimed, subscriber.claimed = subscriber.claimed, ()
        for key in claimed:
            known = self._by_key.get(key)
            if known and subscriber.imsi is None and not _have_the_same_id(subscriber, known.current()):
                subscriber = merge_subscribers(known.current(), subscriber)
        self.assign(subscriber, claimed)
        return subscriber

    def assign(self, subscriber: Subscriber, keys: tuple[Key, ...]) -> None:
        for key in keys:
            self._by_key[key] = subscriber


def _follow(subscriber: Subscriber, message: Message, serial: int) -> None:
    """TS 24.501 4.7.2.1: a UE registers and connects over each access apart."""
    if message.access == "non-3gpp":
        subscriber.attached_elsewhere_at = serial if message.attaches else subscriber.attached_elsewhere_at
        return
    if message.attaches:
        subscriber.attached_at = serial
    if message.opens:
        subscriber.connection = serial, message.keys[0]
    if message.opens or (message.closes and subscriber.connection[1] in (None, message.keys[0])):
        subscriber.presence.append(Presence(serial, message.event(Step(Action.MENTION)), message.closes))


def _have_the_same_id(claimant: Subscriber, known: Subscriber) -> bool:
    """Whether both have a bearer of their own with one id, which one UE cannot."""
    if claimant is known or claimant.attached_at:
        return False
    held = ((bearer, known.slots.get((bearer.space, bearer.id))) for bearer in claimant.live)
    return any(other and other.is_live and not may_be_one(bearer, other) for bearer, other in held)
