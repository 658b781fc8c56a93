"""The Session-AMBR of TS 24.501. The 5GS IEs that are lists are in scapy_layers.nas."""

from scapy_layers.codings import RATE_5GS
from scapy_layers.fields import RateField, RatePartField
from scapy_layers.ie import COMMON_FIELDS, QosIe


class SessionAmbr(QosIe):
    """Session-AMBR, TS 24.501 9.11.4.14."""

    name = "Session-AMBR"
    clause = "TS 24.501 9.11.4.14"
    lengths = (6,)
    fields_desc = [
        RatePartField("ambr_dl_unit", 1, 8, "Unit for downlink"),
        RatePartField("ambr_dl_value", 0, 16, "Session-AMBR downlink"),
        RatePartField("ambr_ul_unit", 1, 8, "Unit for uplink"),
        RatePartField("ambr_ul_value", 0, 16, "Session-AMBR uplink"),
        *(RateField(rate, RATE_5GS, (f"{rate}_unit", f"{rate}_value")) for rate in ("ambr_dl", "ambr_ul")),
        *COMMON_FIELDS,
    ]

    def _holds(self, rate: RateField) -> bool:
        return all(isinstance(self.getfieldval(part), int) for part in rate.parts)
