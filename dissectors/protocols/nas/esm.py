"""EPS session management (TS 24.301 clause 6): what each message does to a bearer."""

from functools import lru_cache
from typing import Final, NamedTuple

from dissectors.model import limits
from dissectors.model.steps import Answer, Effect, Release, Request
from dissectors.model.values import Action, Kind
from dissectors.protocols.common.addresses import pdn_addresses
from dissectors.protocols.common.filters import read_tft
from dissectors.protocols.common.readings import read_ies
from dissectors.protocols.common.sessions import esm_type
from dissectors.protocols.nas import causes
from dissectors.protocols.nas.base import Plain
from dissectors.protocols.nas.connection import Connection
from scapy_layers.findings import MalformedError
from scapy_layers.identities import decode_apn
from scapy_layers.ies.drafts import DraftApnAmbr, SdfQos
from scapy_layers.ies.eps import ApnAmbr, EpsQos, ExtendedApnAmbr, ExtendedEpsQos
from scapy_layers.ies.gprs import GprsQos
from scapy_layers.nas.pco_framing import FLOW_DESCRIPTIONS, SESSION_AMBR, containers


class _Meaning(NamedTuple):
    action: Action
    procedure: str | None  # None: the UE's own procedure, which the PTI names
    kind: Kind | None = None
    id_in: str | None = None  # the IE that names the bearer, where the header does not


_MEANINGS: Final = {
    0xC1: _Meaning(Action.CREATE, "activate", "default"),
    0xC2: _Meaning(Action.ACCEPT, "activate"),
    0xC3: _Meaning(Action.REFUSE, "activate"),
    0xC5: _Meaning(Action.CREATE, "activate", "dedicated"),
    0xC6: _Meaning(Action.ACCEPT, "activate"),
    0xC7: _Meaning(Action.REFUSE, "activate"),
    0xC9: _Meaning(Action.MODIFY, "modify"),
    0xCA: _Meaning(Action.ACCEPT, "modify"),
    0xCB: _Meaning(Action.REFUSE, "modify"),
    0xCD: _Meaning(Action.RELEASE, "deactivate"),
    0xCE: _Meaning(Action.ACCEPT, "deactivate"),
    0xD0: _Meaning(Action.ASK, None, "default"),
    0xD1: _Meaning(Action.REFUSE, None),
    0xD2: _Meaning(Action.ASK, None, id_in="linked_ebi"),
    0xD3: _Meaning(Action.REFUSE, None),
    0xD4: _Meaning(Action.ASK, None, "dedicated"),
    0xD5: _Meaning(Action.REFUSE, None),
    0xD6: _Meaning(Action.ASK, None, id_in="filter_ebi"),
    0xD7: _Meaning(Action.REFUSE, None),
    0xDA: _Meaning(Action.MENTION, None),
}
_DISCONNECT: Final = 0xD2
_RESOURCE_MODIFICATION: Final = 0xD6  # 6.5.4.2: with a cause, it asks for a release
_STATUS: Final = 0xE8
_INVALID_BEARER: Final = 43
_LOCAL_RELEASES: Final = {  # answers after which the bearer is gone
    (0xCB, _INVALID_BEARER): "TS 24.301 6.4.3.4",
    (0xD3, _INVALID_BEARER): "TS 24.301 6.5.2.4",
    (0xD7, _INVALID_BEARER): "TS 24.301 6.5.4.4",
    (_STATUS, _INVALID_BEARER): "TS 24.301 6.7",
}


def read(plain: Plain, connection: Connection, draft: bool) -> None:
    message, octets, kind, ies, _ = plain
    ebi, pti, cause = octets[0] >> 4, octets[1], causes.ESM.of(ies.get("cause"))
    ends = cause is not None and (kind, ies["cause"][0]) in _LOCAL_RELEASES
    if kind == _STATUS:
        message.answers = connection.awaited(message)
        message.steps.append(
            Answer(Action.REFUSE, ebi or None, cause=cause, effect=Effect.ENDS if ends else Effect.REMARKS)
        )
    if kind not in _MEANINGS:
        return
    action, procedure, bearer_kind, id_in = _MEANINGS[kind]
    id = ies[id_in][0] & 15 if id_in else ebi if procedure else None
    if action in (Action.ACCEPT, Action.REFUSE):
        message.answers = "esm", procedure or pti
        message.steps.append(Answer(action, id, cause=cause, effect=Effect.ENDS if ends else Effect.DECIDES))
        return
    if action is not Action.MENTION:
        connection.ask(message, ("esm", procedure or pti))
    if action is Action.RELEASE:
        message.steps.append(Release(action, id, cause=cause, pti=pti or None))
    else:
        step = Request(action, id, cause=cause, kind=bearer_kind, pti=pti or None)
        step.asks_release = kind == _DISCONNECT or (kind == _RESOURCE_MODIFICATION and cause is not None)
        message.steps.append(_request(plain, step, draft))


@lru_cache(maxsize=limits.CACHED_MESSAGES)
def _may_hold_5gs(options: bytes) -> bool:
    try:
        return not {SESSION_AMBR, *FLOW_DESCRIPTIONS}.isdisjoint(dict(containers(options)))
    except MalformedError:
        return True


def _request(plain: Plain, step: Request, draft: bool) -> Request:
    message, _, _, ies, sender = plain
    step.role = "requested" if message.uplink else "granted"
    step.reading = read_ies(
        sender,
        (SdfQos if draft else EpsQos, ies.get("eps_qos")),
        (ExtendedEpsQos, ies.get("extended_eps_qos")),
        (DraftApnAmbr if draft else ApnAmbr, ies.get("apn_ambr")),
        (ExtendedApnAmbr, ies.get("extended_apn_ambr")),
        (GprsQos, ies.get("gprs_qos")),
    )
    if not message.uplink and (options := ies.get("extended_pco") or ies.get("pco")) and _may_hold_5gs(options):
        from dissectors.protocols.nas.interworking import with_mapped_5gs

        step.reading = with_mapped_5gs(step.reading, options)
    if step.kind == "dedicated":
        step.linked_id = ies["linked_ebi"][0] & 15
    if "apn" in ies:
        step.apn = decode_apn(ies["apn"])
    if "pdn_address" in ies:
        step.addresses = pdn_addresses(ies["pdn_address"])
    step.session_type = esm_type(ies.get("pdn_address") or ies.get("pdn_type"))
    if "tft" in ies:
        step.filters = (read_tft(ies["tft"]),)
    return step
