"""Scapy layers for the 3GPP QoS information elements and the messages that carry them. See docs/crafting.md."""

import importlib
from pathlib import Path
from typing import Any

from scapy_layers import _loading

_EXPORTS = {
    "ies.gprs": "GprsQos",
    "ies.eps": "EpsQos ExtendedEpsQos ApnAmbr ExtendedApnAmbr",
    "ies.drafts": "SdfQos DraftApnAmbr",
    "ies.gtp": "Gtpv1Qos Gtpv1Ambr Gtpv1Arp BearerQos FlowQos Gtpv2Ambr Gtpv2Arp",
    "ies.fivegs": "SessionAmbr",
    "nas.flows": "QosFlowDescriptions QosFlowDescription MappedEpsBearerContexts MappedEpsBearerContext",
    "nas.rules": "QosRules QosRule RuleFilter",
    "nas.pco": "Pco PcoContainer",
    "mappings": "equivalent_r99 equivalent_qci",
    "gtp_ies": "Gtpv1Ie Gtpv2Ie",
    "nas.tft": "Tft PacketFilter",
    "nas.layers": """
        Nas NAS SecurityHeader AttachRequest AttachAccept AttachComplete AttachReject DetachRequest
        PdnConnectivityRequest PdnConnectivityReject PdnDisconnectRequest PdnDisconnectReject
        ActivateDefaultEpsBearerContextRequest ActivateDefaultEpsBearerContextAccept
        ActivateDefaultEpsBearerContextReject ActivateDedicatedEpsBearerContextRequest
        ActivateDedicatedEpsBearerContextAccept ActivateDedicatedEpsBearerContextReject
        ModifyEpsBearerContextRequest ModifyEpsBearerContextAccept ModifyEpsBearerContextReject
        DeactivateEpsBearerContextRequest DeactivateEpsBearerContextAccept
        BearerResourceAllocationRequest BearerResourceAllocationReject
        BearerResourceModificationRequest BearerResourceModificationReject
        ActivatePdpContextRequest ActivatePdpContextAccept ActivatePdpContextReject
        ActivateSecondaryPdpContextRequest ActivateSecondaryPdpContextAccept ActivateSecondaryPdpContextReject
        RequestPdpContextActivation RequestPdpContextActivationReject
        RequestSecondaryPdpContextActivation RequestSecondaryPdpContextActivationReject
        ModifyPdpContextRequestNetwork ModifyPdpContextAcceptMs ModifyPdpContextRequestMs
        ModifyPdpContextAcceptNetwork ModifyPdpContextReject DeactivatePdpContextRequest DeactivatePdpContextAccept
        SecurityHeader5gs PduSessionEstablishmentRequest PduSessionEstablishmentAccept PduSessionEstablishmentReject
        PduSessionModificationRequest PduSessionModificationReject PduSessionModificationCommand
        PduSessionModificationComplete PduSessionModificationCommandReject PduSessionReleaseRequest
        PduSessionReleaseCommand PduSessionReleaseComplete
    """,
    "asn1.layers": "S1ap Ngap ProtocolIe",
    "carriers": "Gsmtap wrap_s1ap wrap_ngap wrap_gsmtap",
    "policy_ies": "PfcpMbr PfcpGbr DiameterQos DiameterAmbr",
    "recomputing": "recomputed",
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _loading.bind()
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def scapy_ext(extension: Any) -> None:
    """Scapy's hook, for `conf.exts.load("qoshark")`."""
    from importlib.metadata import version

    _loading.bind()
    extension.config("qoshark", version("qoshark"))
    extension.register("qoshark", extension.MODE.LAYERS, Path(__file__).with_name("extension.py"), default=True)


_loading.bind_when_possible()
