"""What an SMF says to the AMF on N11, and to another SMF on N16 (TS 29.502 6.1.6, TS 29.518 6.1.6)."""

from collections.abc import Mapping
from typing import Final, Literal, NamedTuple

from dissectors.model.values import Qos
from dissectors.protocols.http.messages import Part
from dissectors.protocols.sbi.members import Members, qos_of

FlowChange = Literal["set up", "add or modify", "release", "done", "released", "failed", "not released"]

_FLOW_LISTS: Final[Mapping[str, FlowChange]] = {
    "qosFlowsSetupList": "set up",
    "qosFlowsAddModRequestList": "add or modify",
    "qosFlowsRelRequestList": "release",
    "qosFlowsAddModList": "done",
    "qosFlowsRelList": "released",
    "qosFlowsRelNotifyList": "released",
    "qosFlowsFailedtoAddModList": "failed",
    "qosFlowsFailedtoRelList": "not released",
}


class NgapTransfer(NamedTuple):
    kind: str | None  # such as PDU_RES_SETUP_REQ
    data: bytes


class QosFlow(NamedTuple):
    change: FlowChange
    qfi: int | None
    qos: Qos
    is_default: bool | None
    rules: bytes | None  # the value of the QoS rules IE of TS 24.501
    cause: str | None


class Session(NamedTuple):
    nas: bytes | None  # a bare 5GSM message
    transfers: tuple[NgapTransfer, ...]
    ambr: Qos
    flows: tuple[QosFlow, ...]
    access: str | None  # 3GPP_ACCESS or NON_3GPP_ACCESS
    request: str | None  # such as INITIAL_REQUEST or UE_REQ_PDU_SES_MOD
    user_plane: str | None  # ACTIVATING, ACTIVATED or DEACTIVATED
    handover: str | None  # PREPARING, PREPARED, COMPLETED or CANCELLED
    is_released: bool
    lives_on: bool = False  # a release is only of a visited or intermediate SMF's part in it


def read_session(top: Members, parts: Mapping[str, Part]) -> Session:
    def content(reference: Members) -> bytes | None:
        content_id = reference.text("contentId")
        part = parts.get(content_id.strip("<>")) if content_id else None
        if content_id and part is None:
            top.faults.append(f"the body has no part {content_id[:40]!a}")
        return part.data if part else None

    information = top["n2InfoContainer"]["smInfo"]["n2InfoContent"]
    references = (
        (top.text("n2SmInfoType"), top["n2SmInfo"]),
        (top.text("n2SmInfoTypeExt1"), top["n2SmInfoExt1"]),
        (information.text("ngapIeType"), information["ngapData"]),
    )
    return Session(
        nas=content(top["n1SmMsg"] or top["n1MessageContainer"]["n1MessageContent"]),
        transfers=tuple(NgapTransfer(kind, data) for kind, reference in references if (data := content(reference))),
        ambr=qos_of(Members(None, top.faults), top["sessionAmbr"]),
        flows=tuple(_flow(change, flow) for name, change in _FLOW_LISTS.items() for flow in top.each(name)),
        access=top.text("anType"),
        request=top.text("requestIndication") or top.text("requestType"),
        user_plane=top.text("upCnxState"),
        handover=top.text("hoState"),
        is_released=bool(top.flag("release")) or top["statusInfo"].text("resourceStatus") == "RELEASED",
        lives_on=bool(top.flag("vsmfReleaseOnly") or top.flag("ismfReleaseOnly")),
    )


def _flow(change: FlowChange, flow: Members) -> QosFlow:
    return QosFlow(
        change,
        flow.number("qfi", 63),
        qos_of(flow["qosFlowProfile"]),
        flow.flag("defaultQosRuleInd"),
        flow.octets("qosRules"),
        flow.text("cause"),
    )
