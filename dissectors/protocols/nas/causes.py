"""Which NAS causes are no fault."""

from typing import Final

from dissectors.protocols.common.causes import Causes
from scapy_layers.nas import causes

# Regular deactivation, reactivation requested, and those that only say which kind of address is granted.
_IN_SESSIONS: Final = (36, 39, 50, 51, 52, 57, 58, 61)
# The network has not found the UE, or has ended its bearers before: the UE just attaches again.
_IN_MOBILITY: Final = (9, 10, 40)
# Insufficient resources, rejected with no reason, out of order, network failure.
_FOR_A_PEER: Final = (26, 30, 31, 34, 38)
_NETWORK_FAILURE: Final = (17,)
_ABOUT_FILTERS: Final = (41, 42, 44, 45)

ESM: Final = Causes(causes.ESM_CAUSES, _IN_SESSIONS, about_filters=_ABOUT_FILTERS, for_a_peer=_FOR_A_PEER)
SM: Final = Causes(causes.SM_CAUSES, _IN_SESSIONS, about_filters=(*_ABOUT_FILTERS, 46), for_a_peer=_FOR_A_PEER)
SM_5GS: Final = Causes(
    causes.SM_5GS_CAUSES,
    (*_IN_SESSIONS, 46),
    about_filters=(*_ABOUT_FILTERS, 83, 84),
    for_a_peer=(*_FOR_A_PEER, 67, 69),
)
EMM: Final = Causes(causes.EMM_CAUSES, _IN_MOBILITY, diversions=(31,), for_a_peer=_NETWORK_FAILURE)
GMM: Final = Causes(causes.GMM_CAUSES, _IN_MOBILITY, for_a_peer=_NETWORK_FAILURE)
MM_5GS: Final = Causes(causes.MM_5GS_CAUSES, _IN_MOBILITY, diversions=(31,))
