"""Where the generations differ in how bearers live. The tracker and the checks ask here, and never for a name."""

from typing import Final, NamedTuple


class System(NamedTuple):
    name: str
    bearer_noun: str
    radio_node: str
    enforcer: str  # the gateway that polices traffic and applies the downlink filters
    # TS 23.501 5.7.1: bearers are QoS flows. They share the tunnels of their session, which has an id and outlives any
    # of them. The SMF writes what the AMF carries, and the UE need not know a non-GBR flow.
    has_flows: bool = False
    # TS 23.401 5.4.4: the bearers of a PDN connection end with its default bearer.
    ends_with_default: bool = False
    # TS 23.401 4.7.3: the PDN connections to one APN share its AMBR.
    shares_apn_ambr: bool = False
    # TS 23.060 9.2: the MS proposes a QoS and a TFT, and the SGSN settles them with one peer after the other. Every
    # context has an MBR. It needs no RAB, or may get one with less than it has.
    is_negotiated: bool = False

    def has_sessions_of(self, other: "System") -> bool:
        """A session keeps its row between 2G, 3G and 4G, and gets new ones in and out of 5GS."""
        return self.has_flows == other.has_flows


GPRS: Final = System("gprs", "bearer", "RNC", "GGSN", is_negotiated=True)
EPS: Final = System("eps", "bearer", "eNodeB", "PGW", ends_with_default=True, shares_apn_ambr=True)
FIVE_GS: Final = System("5gs", "flow", "gNB", "UPF", has_flows=True)
