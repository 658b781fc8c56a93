"""TS 24.008 10.5.6.5: the QoS of a PDP context."""

from typing import Any, ClassVar, Final, Self

from scapy_layers.codings import QOS_RATE
from scapy_layers.fields import Attribute, AttributeField, SpareField, octet_rates, rate_octets
from scapy_layers.ie import COMMON_FIELDS, QosIe
from scapy_layers.rates import BEARER_RATES, SUBSCRIBED, Sender
from scapy_layers.scales import Band, scale


def _from_1(*values: object) -> dict[int, object]:
    return dict(enumerate(values, start=1))


DELAY_CLASS: Final = Attribute("delay_class", _from_1(1, 2, 3, 4), "class {}", reserved=(7,), others_read_as=4)
RELIABILITY_CLASS: Final = Attribute(
    "reliability_class", {2: 2, 3: 3, 4: 4, 5: 5}, "class {}", reserved=(7,), read_as={1: 2}, others_read_as=3
)
RELIABILITY_MODES: Final = {
    2: "acknowledged LLC and RLC, protected data",
    3: "acknowledged RLC, protected data",
    4: "unacknowledged, protected data",
    5: "unacknowledged, unprotected data",
}
PEAK_THROUGHPUT: Final = Attribute(
    "peak_throughput_octets_per_s",
    {code: 500 << code for code in range(1, 10)},
    "{} octets/s",
    reserved=(15,),
    others_read_as=1,
)
PRECEDENCE_CLASS: Final = Attribute(
    "precedence_class", _from_1("high", "normal", "low"), reserved=(7,), others_read_as=2
)
MEAN_THROUGHPUT: Final = Attribute(
    "mean_throughput_octets_per_h",
    _from_1(*(digit * 10**power for power in range(2, 8) for digit in (1, 2, 5))) | {31: "best effort"},
    "{} octets/h",
    reserved=(30,),
    others_read_as=31,
)
TRAFFIC_CLASS: Final = Attribute("traffic_class", _from_1("conversational", "streaming", "interactive", "background"))
DELIVERY_ORDER: Final = Attribute("delivery_order", _from_1("yes", "no"))
ERRONEOUS_SDUS: Final = Attribute("erroneous_sdus", _from_1("no detect", "yes", "no"))
MAX_SDU_SIZE: Final = Attribute(
    "max_sdu_size", scale(Band(range(1, 151), first=10, step=10)) | {151: 1502, 152: 1510, 153: 1520}, "{} octets"
)
RESIDUAL_BER: Final = Attribute("residual_ber", _from_1(5e-2, 1e-2, 5e-3, 4e-3, 1e-3, 1e-4, 1e-5, 1e-6, 6e-8))
SDU_ERROR_RATIO: Final = Attribute("sdu_error_ratio", _from_1(1e-2, 7e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-1))
TRANSFER_DELAY: Final = Attribute(
    "transfer_delay_ms",
    scale(
        Band(range(0x01, 0x10), first=10, step=10),
        Band(range(0x10, 0x20), first=200, step=50),
        Band(range(0x20, 0x3F), first=1000, step=100),
    ),
    "{} ms",
)
HANDLING_PRIORITY: Final = Attribute("traffic_handling_priority", _from_1(1, 2, 3), "level {}")
SIGNALLING_INDICATION: Final = Attribute("signalling_indication", {0: False, 1: True})
SOURCE_STATISTICS: Final = Attribute("source_statistics", {0: "unknown", 1: "speech"}, others_read_as=0)

_IGNORED_WITHOUT_GUARANTEE: Final = ("gbr_ul", "gbr_dl", "transfer_delay", "source_statistics")
_ONLY_INTERACTIVE: Final = ("traffic_handling_priority", "signalling_indication")
IGNORED_BY_TRAFFIC_CLASS: Final = {
    "conversational": _ONLY_INTERACTIVE,
    "streaming": _ONLY_INTERACTIVE,
    "interactive": _IGNORED_WITHOUT_GUARANTEE,
    "background": _IGNORED_WITHOUT_GUARANTEE + _ONLY_INTERACTIVE,
}


class ReliabilityField(AttributeField):
    def explain(self, ie: QosIe, code: int) -> str:
        mode = RELIABILITY_MODES.get(self.attribute.value(code, ie.sent_by))
        return super().explain(ie, code) + (f": {mode}" if mode else "")


def max_sdu_size_field() -> AttributeField:
    return AttributeField("max_sdu_size_code", 150, 8, "Maximum SDU size", MAX_SDU_SIZE)


class GprsQos(QosIe):
    """Quality of service, TS 24.008 10.5.6.5. Unset attributes are those of an interactive best-effort context."""

    name = "Quality of service"
    clause = "TS 24.008 10.5.6.5"
    lengths: ClassVar[tuple[int, ...]] = (3, 11, 12, 14, 16, 18, 20)
    shortest_sent = 12
    fields_desc = [
        SpareField("spare_3", 2),
        AttributeField("delay_class", 4, 3, "Delay class", DELAY_CLASS),
        ReliabilityField("reliability_class", 3, 3, "Reliability class", RELIABILITY_CLASS),
        AttributeField("peak_throughput", 9, 4, "Peak throughput", PEAK_THROUGHPUT),
        SpareField("spare_4", 1),
        AttributeField("precedence_class", 2, 3, "Precedence class", PRECEDENCE_CLASS),
        SpareField("spare_5", 3),
        AttributeField("mean_throughput", 31, 5, "Mean throughput", MEAN_THROUGHPUT),
        AttributeField("traffic_class", 3, 3, "Traffic class", TRAFFIC_CLASS),
        AttributeField("delivery_order", 2, 2, "Delivery order", DELIVERY_ORDER),
        AttributeField("erroneous_sdus", 3, 3, "Delivery of erroneous SDUs", ERRONEOUS_SDUS),
        max_sdu_size_field(),
        *rate_octets("base", "mbr_ul", "mbr_dl"),
        AttributeField("residual_ber", 7, 4, "Residual BER", RESIDUAL_BER),
        AttributeField("sdu_error_ratio", 4, 4, "SDU error ratio", SDU_ERROR_RATIO),
        AttributeField("transfer_delay", 62, 6, "Transfer delay", TRANSFER_DELAY),
        AttributeField("traffic_handling_priority", 3, 2, "Traffic handling priority", HANDLING_PRIORITY),
        *rate_octets("base", "gbr_ul", "gbr_dl"),
        SpareField("spare_14", 3),
        AttributeField("signalling_indication", 0, 1, "Signalling indication", SIGNALLING_INDICATION),
        AttributeField("source_statistics", 0, 4, "Source statistics descriptor", SOURCE_STATISTICS),
        *rate_octets("ext", "mbr_dl", "gbr_dl", "mbr_ul", "gbr_ul"),
        *rate_octets("ext2", "mbr_dl", "gbr_dl", "mbr_ul", "gbr_ul"),
        *octet_rates(QOS_RATE, *BEARER_RATES),
        *COMMON_FIELDS,
    ]

    @classmethod
    def subscribed(cls, **fields: Any) -> Self:
        """A UE's request that leaves everything but `fields` to the subscription."""
        zeros = {field.name: 0 for field in cls.fields_desc if isinstance(field, AttributeField)}
        return cls(**{"sender": Sender.UE, **zeros, **dict.fromkeys(BEARER_RATES, SUBSCRIBED), **fields})

    def qos(self) -> dict[str, Any]:
        profile = self.attributes()
        if self.sent_by is Sender.NETWORK:
            profile.pop(SOURCE_STATISTICS.key, None)
        return super().qos() | ({"profile": profile} if profile else {})

    def ignored(self) -> dict[str, str]:
        traffic_class = self.attributes().get(TRAFFIC_CLASS.key, "")
        names = IGNORED_BY_TRAFFIC_CLASS.get(traffic_class, ())
        reasons = dict.fromkeys(names, f"the traffic class is {traffic_class}")
        for direction in ("ul", "dl"):
            if self.rate(f"mbr_{direction}") == 0:
                reasons.setdefault(f"gbr_{direction}", "the MBR is 0 kbps")
        if self.sent_by is Sender.NETWORK:
            reasons["source_statistics"] = "spare from the network"
        return reasons
