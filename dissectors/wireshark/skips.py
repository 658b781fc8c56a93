"""Why qoshark passes over a message in which Wireshark shows a QoS. Each reason needs its evidence in the frame."""

from collections.abc import Collection
from typing import Any, Final, NamedTuple

from dissectors.capture.files.bridge import field_names, fields

# Wireshark's names for carriers that have no decoder here, and that nothing counts as unread.
_UNREAD_CARRIERS: Final = ("x2ap", "xnap", "f1ap", "lapdm", "gsm_abis_rsl", "bssap", "gsm_map", "sgsap")
# What a message that is sent again has in common with the first: its NAS in RRC, or its place in a stream.
_SAME_WHEN_SENT_AGAIN: Final = (
    *("lte-rrc.dedicatedInfoNAS", "lte-rrc.DedicatedInfoNAS", "lte-rrc.dedicatedInfoNAS_r13"),
    *("nr-rrc.dedicatedNAS_Message", "nr-rrc.DedicatedNAS_Message", "rrc.nas_Message"),
    *("sctp.verification_tag", "sctp.data_tsn_raw", "tcp.seq_raw"),
)

CONDITIONAL_AMBR: Final = "an APN-AMBR that holds only under a condition"


class Circumstances(NamedTuple):
    protocols: tuple[str, ...]  # from the outside in
    identity: tuple[str, ...]
    has_gtp_tunnel: bool
    has_conditional_ambr: bool


def circumstances(packet: Any) -> Circumstances:
    names = field_names(packet)
    return Circumstances(
        tuple(str(packet.frame_info.protocols).split(":")),
        tuple(str(field.show) for name in _SAME_WHEN_SENT_AGAIN for field in fields(packet, name)),
        "ranap.gTP_TEI" in names,
        "diameter.Conditional-APN-Aggregate-Max-Bitrate" in names,
    )


class Skips:
    def __init__(self) -> None:
        self._read: set[tuple[str, tuple[str, ...]]] = set()

    def why(self, family: str, around: Circumstances, read: Collection[str], unread: str | None) -> str | None:
        """`read` are the families of our messages in the frame, and `unread` is our name for what else it held."""
        if family in read:
            self._read.add((family, around.identity))
            return "a circuit-switched RAB" if family == "RANAP" and not around.has_gtp_tunnel else None
        if around.identity and (family, around.identity) in self._read:
            return "a retransmission"
        carrier = next((name for name in around.protocols if name in _UNREAD_CARRIERS), unread)
        if carrier:
            return f"{family} in an unread carrier ({carrier})"
        return f"{family} in a container of {min(read)}" if read and family != "NAS" else None
