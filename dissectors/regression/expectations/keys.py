"""Every key of a bearer and of a finding, with its kind. A dict is an object, and a list of one dict is a list of objects."""

from typing import Any, Final, get_args

from dissectors.model.filters import FilterDirection
from dissectors.model.findings import KINDS
from dissectors.model.nodes import NODE_ORDER
from dissectors.model.values import SEVERITIES, Access, Action, Direction, Kind, Role, SessionType, State
from dissectors.model.words import PROTOCOL_LABELS
from dissectors.regression.expectations.kinds import (
    APN,
    FLAG,
    HEX,
    MARK,
    NUMBER,
    NUMBER_OR_TEXT,
    RATE,
    SECONDS,
    TEXT,
    one_of,
    some_of,
)
from scapy_layers.rates import RATE_LABELS

Keys = dict[str, Any]

_RATES: Final[Keys] = dict.fromkeys(RATE_LABELS, RATE)
_PROFILE: Final[Keys] = {
    **_RATES,
    "traffic_class": one_of("conversational", "streaming", "interactive", "background", "subscribed", "reserved"),
    "signalling_indication": FLAG,
    **dict.fromkeys(
        """
        delay_class reliability_class peak_throughput_octets_per_s precedence_class mean_throughput_octets_per_h
        delivery_order erroneous_sdus max_sdu_size residual_ber sdu_error_ratio transfer_delay_ms
        traffic_handling_priority allocation_retention_priority source_statistics
        """.split(),  # noqa: SIM905
        NUMBER_OR_TEXT,
    ),
}
_OWN_QOS: Final[Keys] = {
    "qci": NUMBER,
    **_RATES,
    "arp": {"priority": NUMBER, "may_preempt": FLAG, "preemptable": FLAG},
    "profile": _PROFILE,
}
QOS: Final[Keys] = _OWN_QOS | {"mapped": {"id": NUMBER, **_OWN_QOS}}
_PLACE: Final[Keys] = {"file": TEXT, "frame": NUMBER, "time": NUMBER}
_DIRECTION: Final = one_of(*get_args(Direction))
_EVENT: Final[Keys] = {
    **_PLACE,
    **dict.fromkeys(("message", "interface", "source", "destination", "cause", "part"), TEXT),
    "protocol": one_of(*PROTOCOL_LABELS),
    "role": one_of(*get_args(Role)),
    "action": one_of(*Action),
    "direction": _DIRECTION,
    "id": NUMBER,
    "session": NUMBER,
    "apn": APN,
    "repeat": MARK,
    "qos": QOS,
}
_FILTER: Final[Keys] = {
    **dict.fromkeys(("id", "precedence", "protocol", "tos", "tos_mask", "c_tag_vid", "s_tag_vid"), NUMBER),
    **dict.fromkeys(("spi", "flow_label", "ethertype", "c_tag_pcp_dei", "s_tag_pcp_dei"), HEX),
    **dict.fromkeys(("extended_c_tag_pcp_dei", "extended_s_tag_pcp_dei"), HEX),
    **dict.fromkeys(("local_address", "remote_address", "source_mac", "destination_mac", "other_components"), TEXT),
    **dict.fromkeys(("local_port", "remote_port", "rtp_media"), NUMBER_OR_TEXT),
    "direction": one_of(*get_args(FilterDirection)),
    "match_all": MARK,
}

BEARER: Final[Keys] = {
    **dict.fromkeys(("imsi", "subscriber", "address", "msisdn"), TEXT),
    **dict.fromkeys(("id", "linked_id", "session"), NUMBER),
    **dict.fromkeys(("qos", "requested", "subscribed", "derived"), QOS),
    "system": one_of("gprs", "eps", "5gs"),
    "kind": one_of(*get_args(Kind)),
    "apn": APN,
    "state": one_of(*get_args(State)),
    "views": dict.fromkeys(PROTOCOL_LABELS, QOS),
    "access": one_of(*get_args(Access)),
    "setup_seconds": SECONDS,
    "end": {**_PLACE, "cause": TEXT, "normal": FLAG},
    "tunnels": [{"interface": TEXT, "address": TEXT, "teid": HEX, "direction": _DIRECTION}],
    "filters": [_FILTER],
    "rules": [{"name": TEXT, "qos": QOS}],
    "usage": {way: {"packets": NUMBER, "octets": NUMBER, "peak": RATE} for way in ("dl", "ul")},
    "history": [_EVENT],
    "slice": {"sst": NUMBER, "sd": TEXT},
    "session_type": one_of(*get_args(SessionType)),
}
FINDING: Final[Keys] = {
    **_PLACE,
    **dict.fromkeys(("text", "clause", "subscriber"), TEXT),
    "code": some_of(*KINDS),
    "severity": one_of(*SEVERITIES),
    "id": NUMBER,
    "node": {"role": some_of(*NODE_ORDER), "address": TEXT},
}
