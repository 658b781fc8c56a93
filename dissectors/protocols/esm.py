"""EPS session management (TS 24.301 clause 6): what each message does to a bearer."""

from typing import Final, NamedTuple

from dissectors.model.messages import Step
from dissectors.model.values import Action, Kind
from dissectors.protocols.addresses import pdn_address
from dissectors.protocols.causes import cause_text
from dissectors.protocols.interworking import with_mapped_5gs
from dissectors.protocols.nas import Plain
from dissectors.protocols.readings import read_ies
from scapy_layers.identities import decode_apn
from scapy_layers.ies.drafts import DraftApnAmbr, SdfQos
from scapy_layers.ies.eps import ApnAmbr, EpsQos, ExtendedApnAmbr, ExtendedEpsQos
from scapy_layers.ies.gprs import GprsQos
from scapy_layers.nas.causes import ESM_CAUSES
from scapy_layers.rates import Sender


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
_ESM_STATUS: Final = 0xE8
_INVALID_BEARER: Final = b"\x2b"  # cause #43: the receiver deactivates the bearer locally (6.4.3.4, 6.7)


def read(plain: Plain, draft: bool) -> None:
    message, octets, kind, ies, sender = plain
    ebi, pti = octets[0] >> 4, octets[1]
    cause = cause_text(ESM_CAUSES, ies["cause"][0]) if "cause" in ies else None
    if kind == _ESM_STATUS and ies["cause"] == _INVALID_BEARER and ebi:
        message.steps.append(Step(Action.RELEASE, ebi, cause=cause))
    meaning = _MEANINGS.get(kind)
    if meaning is None:
        return
    step = Step(meaning.action, kind=meaning.kind, cause=cause, pti=pti or None)
    if meaning.procedure or meaning.id_in:
        step.id = ies[meaning.id_in][0] & 15 if meaning.id_in else ebi
    transaction = ("esm", meaning.procedure or pti)
    if meaning.action in (Action.ACCEPT, Action.REFUSE):
        message.answers = transaction
        step.ends = step.id is not None and ies.get("cause") == _INVALID_BEARER
    elif meaning.action is not Action.MENTION:
        message.transaction = transaction
        step.role = "requested" if sender is Sender.UE else "granted"
        step.reading = read_ies(
            sender,
            (SdfQos if draft else EpsQos, ies.get("eps_qos")),
            (ExtendedEpsQos, ies.get("extended_eps_qos")),
            (DraftApnAmbr if draft else ApnAmbr, ies.get("apn_ambr")),
            (ExtendedApnAmbr, ies.get("extended_apn_ambr")),
            (GprsQos, ies.get("gprs_qos")),
        )
        if sender is Sender.NETWORK and (options := ies.get("extended_pco") or ies.get("pco")):
            step.reading = with_mapped_5gs(step.reading, options)
    if meaning.kind == "dedicated":
        step.linked_id = ies["linked_ebi"][0] & 15
    if "apn" in ies:
        step.apn = decode_apn(ies["apn"])
    step.address = pdn_address(ies.get("pdn_address"))
    message.steps.append(step)
