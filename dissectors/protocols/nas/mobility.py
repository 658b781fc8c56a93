"""What GMM, EMM and 5GMM have in common: the rejects, and what each does to the UE's bearers."""

from collections.abc import Collection
from typing import Final

from dissectors.model.messages import Message
from dissectors.model.names import REFUSE
from dissectors.model.steps import Answer, Cause, Effect, Nature
from dissectors.protocols.nas.connection import Connection

_NOT_AUTHENTICATED: Final = Cause("authentication failed", Nature.FAULT)


def reject_attach(message: Message, connection: Connection, cause: Cause | None) -> None:
    """With no cause, it is an Authentication reject. Either answers the request for a session that came along."""
    message.answers = connection.awaited(message)
    message.steps.append(Answer(REFUSE, cause=cause or _NOT_AUTHENTICATED, effect=Effect.ENDS_ALL))


def reject_update(message: Message, cause: Cause | None, code: int, deregistering: Collection[int]) -> None:
    """Of a tracking or routing area update, or of a service request."""
    message.steps.append(
        Answer(REFUSE, cause=cause, effect=Effect.ENDS_ALL if code in deregistering else Effect.REMARKS)
    )


def status(message: Message, connection: Connection, cause: Cause | None) -> None:
    """The receiver could make nothing of a message, which is taken to be the last request that it was sent."""
    message.answers = connection.awaited(message)
    message.steps.append(Answer(REFUSE, cause=cause, effect=Effect.REMARKS))
