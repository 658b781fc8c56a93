"""What GMM, EMM and 5GMM have in common: what a reject or a detach does to the UE's bearers."""

from collections.abc import Collection
from typing import Final

from dissectors.model.messages import Message
from dissectors.model.record import record
from dissectors.model.steps import Answer, Cause, Effect, Listing, Nature, Release
from dissectors.model.values import Action
from dissectors.protocols.common.causes import Causes
from dissectors.protocols.common.identities import IMSI_TYPE, active_ids
from dissectors.protocols.nas.base import Plain
from dissectors.protocols.nas.connection import Connection
from scapy_layers.rates import Sender

_NOT_AUTHENTICATED: Final = Cause("authentication failed", Nature.FAULT)
_IMSI_DETACH: Final = {Sender.UE: 2, Sender.NETWORK: 3}  # TS 24.301 9.9.3.7: leaves the bearers
_UNKNOWN_FOR_CIRCUITS: Final = b"\x02"  # 5.5.2.3.2: so does this cause, with "re-attach not required"
_NO_REATTACH: Final = 2
# 5.5.3.2.5, 5.6.1.5. Not #9: there the network has not found the UE's context, which lives on.
_DEREGISTERING_CAUSES: Final = frozenset({3, 6, 7, 8, 10, 11, 12, 14, 35, 40, 42})


@record
class Dialect:
    """GMM and EMM have the same procedures and causes, under other message types."""

    attach_request: int
    attach_accept: int
    attach_rejects: tuple[int, ...]  # Attach reject and Authentication reject
    update_rejects: tuple[int, ...]  # of an area update and of a service request
    status: int
    identity_request: int
    detach_request: int
    causes: Causes
    status_ie: str  # lists the active bearers
    not_listed: Cause


def read(plain: Plain, connection: Connection, dialect: Dialect) -> None:
    message, _, kind, ies, sender = plain
    cause = dialect.causes.of(ies["cause"]) if "cause" in ies else None
    if kind == dialect.attach_request:
        message.attaches = True
    elif kind == dialect.attach_accept:
        message.attached = True
    elif kind in dialect.attach_rejects:
        reject_attach(message, connection, cause)
    elif kind in dialect.update_rejects:
        reject_update(message, cause, ies["cause"][0], _DEREGISTERING_CAUSES)
    elif kind == dialect.status:
        status(message, connection, cause)
    elif kind == dialect.identity_request:
        message.disowns = ies["identity_type"][0] & 7 == IMSI_TYPE
    elif kind == dialect.detach_request and _detaches(plain):
        message.steps.append(Release(Action.RELEASE, cause=cause))
    elif (active := active_ids(ies.get(dialect.status_ie))) is not None:
        message.steps.append(Listing(Action.MENTION, ids=active))
        if sender is Sender.NETWORK:  # the UE's own list ends nothing until the network has echoed it
            message.steps.append(Release(Action.RELEASE, spared=active, cause=dialect.not_listed))


def _detaches(plain: Plain) -> bool:
    """Whether a Detach request is for the packet side too. TS 24.008 4.7.4 has the same codes."""
    kind = plain.ies["detach_type"][0] & 7
    is_for_circuits = (
        plain.sender is Sender.NETWORK and kind == _NO_REATTACH and plain.ies.get("cause") == _UNKNOWN_FOR_CIRCUITS
    )
    return kind != _IMSI_DETACH[plain.sender] and not is_for_circuits


def reject_attach(message: Message, connection: Connection, cause: Cause | None) -> None:
    """With no cause, it is an Authentication reject. Either answers the request for a session that came along."""
    message.answers = connection.awaited(message)
    message.steps.append(Answer(Action.REFUSE, cause=cause or _NOT_AUTHENTICATED, effect=Effect.ENDS_ALL))


def reject_update(message: Message, cause: Cause | None, code: int, deregistering: Collection[int]) -> None:
    """Of a tracking or routing area update, or of a service request."""
    message.steps.append(
        Answer(Action.REFUSE, cause=cause, effect=Effect.ENDS_ALL if code in deregistering else Effect.REMARKS)
    )


def status(message: Message, connection: Connection, cause: Cause | None) -> None:
    """The receiver could make nothing of a message, which is taken to be the last request that it was sent."""
    message.answers = connection.awaited(message)
    message.steps.append(Answer(Action.REFUSE, cause=cause, effect=Effect.REMARKS))
