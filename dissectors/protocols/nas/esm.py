"""EPS session management (TS 24.301 clause 6): what each message does to a bearer."""

from typing import Final, NamedTuple

from dissectors.model.messages import Step
from dissectors.model.names import ACCEPT, ASK, CREATE, MENTION, MODIFY, REFUSE, RELEASE
from dissectors.model.values import Action, Kind
from dissectors.protocols.common.addresses import pdn_address
from dissectors.protocols.common.causes import cause_text
from dissectors.protocols.common.readings import read_ies
from dissectors.protocols.nas.base import Plain
from dissectors.protocols.nas.interworking import with_mapped_5gs
from scapy_layers.identities import decode_apn
from scapy_layers.ies.drafts import DraftApnAmbr, SdfQos
from scapy_layers.ies.eps import ApnAmbr, EpsQos, ExtendedApnAmbr, ExtendedEpsQos
from scapy_layers.ies.gprs import GprsQos
from scapy_layers.nas.causes import ESM_CAUSES


class _Meaning(NamedTuple):
    action: Action
    procedure: str | None  # None: the UE's own procedure, which the PTI names
    kind: Kind | None = None
    id_in: str | None = None  # the IE that names the bearer, where the header does not


_MEANINGS: Final = {
    0xC1: _Meaning(CREATE, "activate", "default"),
    0xC2: _Meaning(ACCEPT, "activate"),
    0xC3: _Meaning(REFUSE, "activate"),
    0xC5: _Meaning(CREATE, "activate", "dedicated"),
    0xC6: _Meaning(ACCEPT, "activate"),
    0xC7: _Meaning(REFUSE, "activate"),
    0xC9: _Meaning(MODIFY, "modify"),
    0xCA: _Meaning(ACCEPT, "modify"),
    0xCB: _Meaning(REFUSE, "modify"),
    0xCD: _Meaning(RELEASE, "deactivate"),
    0xCE: _Meaning(ACCEPT, "deactivate"),
    0xD0: _Meaning(ASK, None, "default"),
    0xD1: _Meaning(REFUSE, None),
    0xD2: _Meaning(ASK, None, id_in="linked_ebi"),
    0xD3: _Meaning(REFUSE, None),
    0xD4: _Meaning(ASK, None, "dedicated"),
    0xD5: _Meaning(REFUSE, None),
    0xD6: _Meaning(ASK, None, id_in="filter_ebi"),
    0xD7: _Meaning(REFUSE, None),
    0xDA: _Meaning(MENTION, None),
}
_ESM_STATUS: Final = 0xE8
_INVALID_BEARER: Final = b"\x2b"  # cause #43: the receiver deactivates the bearer locally (6.4.3.4, 6.7)


def read(plain: Plain, draft: bool) -> None:
    message, octets, kind, ies, sender = plain
    ebi, pti = octets[0] >> 4, octets[1]
    cause = cause_text(ESM_CAUSES, ies["cause"][0]) if "cause" in ies else None
    if kind == _ESM_STATUS and ies["cause"] == _INVALID_BEARER and ebi:
        message.steps.append(Step(RELEASE, ebi, cause=cause))
    meaning = _MEANINGS.get(kind)
    if meaning is None:
        return
    action, procedure, bearer_kind, id_in = meaning
    step = Step(action, ies[id_in][0] & 15 if id_in else ebi if procedure else None)
    step.kind, step.cause, step.pti = bearer_kind, cause, pti or None
    if action in (ACCEPT, REFUSE):
        message.answers = "esm", procedure or pti
        step.ends = step.id is not None and ies.get("cause") == _INVALID_BEARER
    elif action is not MENTION:
        message.transaction = "esm", procedure or pti
        step.role = "requested" if message.uplink else "granted"
        step.reading = read_ies(
            sender,
            (SdfQos if draft else EpsQos, ies.get("eps_qos")),
            (ExtendedEpsQos, ies.get("extended_eps_qos")),
            (DraftApnAmbr if draft else ApnAmbr, ies.get("apn_ambr")),
            (ExtendedApnAmbr, ies.get("extended_apn_ambr")),
            (GprsQos, ies.get("gprs_qos")),
        )
        if not message.uplink and (options := ies.get("extended_pco") or ies.get("pco")):
            step.reading = with_mapped_5gs(step.reading, options)
    if bearer_kind == "dedicated":
        step.linked_id = ies["linked_ebi"][0] & 15
    if "apn" in ies:
        step.apn = decode_apn(ies["apn"])
    if "pdn_address" in ies:
        step.address = pdn_address(ies["pdn_address"])
    message.steps.append(step)
