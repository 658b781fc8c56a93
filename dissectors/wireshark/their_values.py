"""The QCIs and rates that Wireshark shows in a packet. It does every conversion itself."""

import re
from collections.abc import Iterator
from typing import Any, Final, NamedTuple

from dissectors.capture.files.bridge import field_names, fields
from scapy_layers.rates import KBPS, parse_rate

_IN_WORDS: Final = 0  # in place of a unit: the rate is read from the text that Wireshark shows
_RATE: Final = re.compile(r": (-?[\d.]+) ?([kKMGTP]bps)")


class Source(NamedTuple):
    family: str
    names: tuple[str, ...]  # several where the field alone does not say which value it is
    unit: int = 1
    level: int = 0  # a field of a higher level may replace those below it


class Shown(NamedTuple):
    family: str
    names: tuple[str, ...]
    level: int
    value: int


def _sources() -> Iterator[tuple[str, Source]]:
    for way, up, upl in (("ul", "up", "upl"), ("dl", "down", "downl")):
        big = way.upper()
        ambr, ue_ambr = (f"ambr_{way}",), (f"ue_ambr_{way}",)
        for kind, short, long in (("mbr", "max", "Maximum"), ("gbr", "guar", "Guaranteed")):
            rate, both = (f"{kind}_{way}",), (f"{kind}_dl", f"{kind}_ul")
            for level, prefix in enumerate(("", "e", "ext_")):
                yield f"nas_eps.esm.{prefix}{kind}_{way}", Source("NAS", rate, _IN_WORDS, 2 * level)
            for level, suffix in enumerate(("", "_ext", "_ext2")):
                yield f"gsm_a.gm.sm.qos.{short}_bitrate_{upl}{suffix}", Source("NAS", rate, _IN_WORDS, level)
            yield f"nas_5gs.sm.{kind[0]}fbr_{way}", Source("NAS", rate, _IN_WORDS)
            yield f"gtp.qos_{short}_{way}", Source("GTPv1", rate, _IN_WORDS)
            yield f"gtpv2.bearer_qos_{kind}_{up}", Source("GTPv2", rate, KBPS)
            yield f"gtpv2.flow_qos_{kind}_{up}", Source("GTPv2", rate, KBPS)
            yield f"s1ap.e_RAB_{long}Bitrate{big}", Source("S1AP", rate)
            yield f"ngap.{long.lower()}FlowBitRate{big}", Source("NGAP", rate)
            yield f"pfcp.{way}_{kind}", Source("PFCP", rate, KBPS)
            yield f"ranap.{long.replace('imum', '')}Bitrate", Source("RANAP", both)
            yield f"ranap.Extended{long.replace('imum', '')}Bitrate", Source("RANAP", both, level=1)
        yield f"nas_eps.esm.apn_ambr_{way}", Source("NAS", ambr, _IN_WORDS)
        yield f"nas_eps.esm.apn_ambr_{way}_total", Source("NAS", ambr, KBPS, 1)
        yield f"nas_eps.esm.ext_apn_ambr_{way}", Source("NAS", ambr, _IN_WORDS, 4)
        yield f"nas_5gs.sm.session_ambr_{way}", Source("NAS", ambr, _IN_WORDS)
        yield f"gtp.apn_ambr_{way}", Source("GTPv1", ambr, KBPS)
        yield f"gtpv2.ambr_{up}", Source("GTPv2", ambr, KBPS)
        yield f"s1ap.uEaggregateMaximumBitRate{big}", Source("S1AP", ue_ambr)
        yield f"ngap.pDUSessionAggregateMaximumBitRate{big}", Source("NGAP", ambr)
        yield f"ngap.uEAggregateMaximumBitRate{big}", Source("NGAP", ue_ambr)
        avps: tuple[tuple[str, str, tuple[str, ...]], ...] = (
            ("Max-Requested-Bandwidth", "Max-Requested-BW", (f"mbr_{way}", *ambr, *ue_ambr)),
            ("Guaranteed-Bitrate", "GBR", (f"gbr_{way}",)),
            ("APN-Aggregate-Max-Bitrate", "APN-AMBR", ambr),
        )
        for ordinary, extended, names in avps:
            yield f"diameter.{ordinary}-{big}", Source("Diameter", names)
            yield f"diameter.Extended-{extended}-{big}", Source("Diameter", names, KBPS, 1)
    bearer_rates = ("mbr_dl", "mbr_ul", "gbr_dl", "gbr_ul")
    yield "s1ap.ExtendedBitRate", Source("S1AP", (*bearer_rates, "ue_ambr_dl", "ue_ambr_ul"), level=1)
    yield "ranap.SupportedBitrate", Source("RANAP", bearer_rates, level=2)
    for family, qcis in (
        ("NAS", ("nas_eps.esm.qci", "nas_5gs.sm.5qi")),
        ("GTPv2", ("gtpv2.bearer_qos_label_qci", "gtpv2.flow_qos_label_qci")),
        ("S1AP", ("s1ap.qCI",)),
        ("NGAP", ("ngap.fiveQI",)),
        ("Diameter", ("diameter.QoS-Class-Identifier",)),
    ):
        yield from ((name, Source(family, ("qci",))) for name in qcis)


_SOURCES: Final = dict(_sources())
# By protocol, not by field: the names of fields differ between versions, and an unknown one would stop tshark.
WANTED: Final = (
    "(nas-eps || nas-5gs || gsm_a.dtap || s1ap || ngap || ranap || pfcp || gtpv2 || gtp.qos_peak"
    " || diameter.applicationId in {16777238, 16777251}) && !http && !http2"
)


def _shown(source: Source, field: Any) -> Shown:
    family, names, unit, level = source
    if unit != _IN_WORDS:
        return Shown(family, names, level, unit * int(field.show))
    text = field.showname
    if family == "GTPv1":  # one field holds all three octets, and some for the other direction
        names = (f"{names[0].partition('_')[0]}_{'dl' if 'downlink' in text else 'ul'}",)
        level = text.startswith("Ext") + ("Ext2" in text)
    if level == 2 and "extended-2" in text and "gsm_a" not in field.name:  # in an EPS QoS, one field holds both
        level += 1
    rate = _RATE.search(text)
    return Shown(family, names, level, int(parse_rate(f"{rate[1]} {rate[2]}")) if rate else 0)


def shown_values(packet: Any) -> set[Shown]:
    """Those that are not zero."""
    present = {name: _SOURCES.get(name.replace("nas-", "nas_")) for name in field_names(packet)}
    shown = (_shown(source, field) for name, source in present.items() if source for field in fields(packet, name))
    return {each for each in shown if each.value}
