"""The tshark engine: Wireshark finds the NAS octets inside RRC, and everything else is read as usual."""

from collections.abc import Iterable
from typing import Any, Final

from dissectors.capture.files.bridge import dissected, field_names, fields, require_tshark
from dissectors.capture.files.spool import Spool, spooled
from dissectors.capture.frames import Frame, Payload
from dissectors.model.links import Origin
from dissectors.protocols.nas.gsmtap import logged_nas
from dissectors.protocols.radio.rrc import ClearCopies, Rrc, RrcMessage
from dissectors.protocols.walker import Walker
from scapy_layers.rates import Sender

_NAS_FIELDS: Final = {
    "lte-rrc.dedicatedInfoNAS": "nas-eps",
    "lte-rrc.DedicatedInfoNAS": "nas-eps",
    "lte-rrc.dedicatedInfoNAS_r13": "nas-eps",
    "nr-rrc.dedicatedNAS_Message": "nas-5gs",
    "nr-rrc.DedicatedNAS_Message": "nas-5gs",
    "rrc.nas_Message": "sm",
}
_CONNECTION_REQUESTS: Final = ("lte-rrc.rrcConnectionRequest_element", "nr-rrc.rrcSetupRequest_element")
_RNTIS: Final = ("mac-lte.rnti", "mac-nr.rnti")
_UE_IDS: Final = ("rlc-lte.ueid", "rlc-nr.ueid", "pdcp-lte.ueid", "pdcp-nr.ueid")
# These carry RRC between network nodes, where the same NAS has passed on S1 or N2 already.
_WANTED: Final = f"({' || '.join([*_NAS_FIELDS, *_CONNECTION_REQUESTS, 'gsmtap.type in {2, 18}'])}) && !sctp && !f1ap"


def _octets(packet: Any, name: str) -> list[bytes]:
    return [bytes.fromhex(field.show.replace(":", "")) for field in fields(packet, name)]


def _read(packet: Any) -> tuple[RrcMessage, bytes | None]:
    """What the packet holds in RRC, and the NAS message that it holds outside of RRC."""
    names = field_names(packet)

    def first(*candidates: str) -> str | None:
        return next((str(field.show) for name in candidates for field in fields(packet, name)), None)

    is_uplink = any(".UL_" in name and "CCH" in name for name in names)
    rnti, ue_id = first(*_RNTIS), first(*_UE_IDS)
    message = RrcMessage(
        [(protocol, nas) for name, protocol in _NAS_FIELDS.items() for nas in _octets(packet, name) if nas],
        Sender.UE if is_uplink else Sender.NETWORK,
        log=first("ip.src", "ipv6.src"),
        ue=f"RNTI {int(rnti, 0)}" if rnti else ue_id and f"UE id {ue_id}",
        opens=not names.isdisjoint(_CONNECTION_REQUESTS),
        s_tmsi=b"".join(_octets(packet, "lte-rrc.mmec")[:1] + _octets(packet, "lte-rrc.m_TMSI")[:1]),
    )
    is_gsmtap = any(name.startswith("gsmtap.") for name in names)
    return message, next(map(logged_nas, _octets(packet, "udp.payload")), None) if is_gsmtap else None


def feed_with_rrc(walker: Walker, spool: Spool) -> None:
    found, copies = dissected(spool, _WANTED, _read), ClearCopies()
    for number, (_, clear) in found.items():
        if clear:
            copies.add(*spool.place(number), clear)
    rrc = walker.context.dissector(Rrc)
    read_rrc = walker.handler("rrc", lambda payload: rrc.read(found[at][0], payload.origin, copies))
    for at, frame in enumerate(spool, start=1):
        walker.feed(frame)
        if at in found:
            read_rrc(Payload(Origin(*frame[:3]), frame[4], frame[0]))


def walk_with_tshark(walker: Walker, frames: Iterable[Frame]) -> None:
    require_tshark()
    with spooled(frames) as spool:
        feed_with_rrc(walker, spool)
