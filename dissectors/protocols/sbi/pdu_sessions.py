"""What N11 and N16 have said of each PDU session, as far as their next messages need it."""

from dataclasses import field
from typing import Final

from dissectors.model import limits, timers
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.steps import Answer, Effect, Key, Nature, Release, Step
from dissectors.model.values import Action
from dissectors.protocols.nas.ciphering import CipheringSeen, Security
from dissectors.protocols.radio.ue_connections import UeConnection
from dissectors.protocols.sbi.causes import release_cause
from dissectors.protocols.sbi.exchanges import CREATIONS, SbiMessage
from dissectors.protocols.sbi.operations import Operation
from dissectors.protocols.sbi.resources import Resource
from dissectors.protocols.sbi.sessions import Session
from dissectors.protocols.table import Context

_RELEASES: Final = (Operation.RELEASE_SM_CONTEXT, Operation.RELEASE_PDU_SESSION, Operation.NOTIFY_STATUS)


@record
class PduSession:
    supi: str | None
    id: int | None
    connection: UeConnection = field(default_factory=lambda: UeConnection(Security(CipheringSeen()), "N11"))
    resources: dict[str, Resource] = field(default_factory=dict)  # the latest, by interface
    pti: Key = None  # of the UE's request for it


class PduSessions:
    def __init__(self, context: Context) -> None:
        self._sessions: Recent[Key, PduSession] = context.table("PDU sessions on the SBI", limits.SBI_RESOURCES)
        # For an answer in an unknown context; since when
        self._waiting: Recent[PduSession, float] = Recent(limits.AWAITING_CONTEXT)

    def of(self, sbi: SbiMessage) -> PduSession:
        resource, interface = sbi.exchange.resource, sbi.exchange.interface
        key = (resource.supi, resource.session_id) if resource.is_identified else resource
        session = self._sessions.put(key, self._sessions.get(key) or PduSession(resource.supi, resource.session_id))
        if sbi.reading.operation in CREATIONS and not sbi.http.is_request and not sbi.refusal:
            if (older := session.resources.get(interface)) and older is not resource:
                older.is_replaced = True
            session.resources[interface] = resource
        return session

    def asked(self, session: PduSession, time: float) -> None:
        """The SMF names the SUPI, but the answer will name only the context."""
        if "N11" not in session.resources and session.supi:
            self._waiting.put(session, time)

    def adopt(self, resource: Resource, time: float) -> None:
        """A context that is older than the capture gives an answer: it is that of the one session that awaits any."""
        fitting = [
            session
            for session, since in self._waiting.items()
            if time - since < timers.SETTLE and "N11" not in session.resources
            if resource.session_id in (None, session.id) and resource.supi in (None, session.supi)
        ]
        if len(fitting) == 1:
            resource.supi, resource.session_id = fitting[0].supi, fitting[0].id
            fitting[0].resources["N11"] = resource


def unreleased(sbi: SbiMessage) -> Answer | None:
    """An error does not keep a session whose release was asked for or told: the sender has let go of it."""
    if sbi.refusal is None or sbi.reading.operation not in _RELEASES:
        return None
    cause = sbi.refusal._replace(nature=Nature.NORMAL)
    return Answer(Action.REFUSE, session=sbi.exchange.resource.session_id, cause=cause, effect=Effect.ENDS)


def released(sbi: SbiMessage, values: Session) -> list[Step]:
    """The end of a context is that of its session, unless that has a newer one. A request for the next one stays."""
    resource = sbi.exchange.resource
    if resource.is_replaced or values.lives_on or sbi.reading.cause == "CHANGED_INTERMEDIATE_SMF":
        return []
    return [
        Release(Action.RELEASE, session=resource.session_id, cause=release_cause(sbi.reading.cause), spared=frozenset())
    ]
