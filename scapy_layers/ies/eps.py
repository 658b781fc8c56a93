"""The QoS IEs of TS 24.301 as published."""

from collections.abc import Iterator
from typing import Any, ClassVar, cast

from scapy_layers.codings import AMBR_RATE, EXTENDED_AMBR_RATE, EXTENDED_QOS_RATE, QOS_RATE, Codes, UnitAndValue
from scapy_layers.fields import QciField, RateField, RatePartField, octet_rates, rate_octets
from scapy_layers.findings import RATE_GBR_ABOVE_MBR, RATE_IGNORED, RATE_UNSATURATED, IeFinding
from scapy_layers.ie import COMMON_FIELDS, QosIe
from scapy_layers.qci import NON_GBR, qci_findings, rate_findings
from scapy_layers.rates import BEARER_RATES, RATE_LABELS, format_rate


class ClassAndRates(QosIe):
    """An IE with a QCI and the four rates of a bearer."""

    def _qci_field(self) -> QciField:
        return cast(QciField, self.layout.raw["qci"])

    def qos(self) -> dict[str, Any]:
        qci = self.getfieldval("qci")
        return ({"qci": qci} if isinstance(qci, int) else {}) | super().qos()

    def ignored(self) -> dict[str, str]:
        qci = self.getfieldval("qci")
        if isinstance(qci, int) and self._qci_field().types.get(qci) == NON_GBR:
            return dict.fromkeys(BEARER_RATES, f"QCI {qci} is non-GBR")
        return {}

    def _code_findings(self) -> Iterator[IeFinding]:
        if "qci" in (qos := self.qos()):
            yield from qci_findings(qos, self.sent_by, self.clause, self._qci_field().types)
        yield from super()._code_findings()


class EpsQos(ClassAndRates):
    """EPS quality of service, TS 24.301 9.9.4.3. Rates up to 10 Gbps."""

    name = "EPS QoS"
    clause = "TS 24.301 9.9.4.3"
    lengths = (1, 5, 9, 13)
    fields_desc = [
        QciField(),
        *rate_octets("base", *BEARER_RATES),
        *rate_octets("ext", *BEARER_RATES),
        *rate_octets("ext2", *BEARER_RATES),
        *octet_rates(QOS_RATE, *BEARER_RATES),
        *COMMON_FIELDS,
    ]


class ApnAmbr(QosIe):
    """APN aggregate maximum bit rate, TS 24.301 9.9.4.2. Rates up to 65280 Mbps."""

    name = "APN-AMBR"
    clause = "TS 24.301 9.9.4.2"
    lengths: ClassVar[tuple[int, ...]] = (2, 4, 6)
    fields_desc = [
        *rate_octets("base", "ambr_dl", "ambr_ul"),
        *rate_octets("ext", "ambr_dl", "ambr_ul"),
        *rate_octets("ext2", "ambr_dl", "ambr_ul"),
        *octet_rates(AMBR_RATE, "ambr_dl", "ambr_ul"),
        *COMMON_FIELDS,
    ]


class ExtendedIe(QosIe):
    """Rates beyond the top of an ordinary IE. Those at or below that top are ignored."""

    coding: ClassVar[UnitAndValue]

    def _holds(self, rate: RateField) -> bool:
        return bool(self.codes_of(rate)[1])  # 0 stands for a direction that needs no extension

    def qos(self) -> dict[str, Any]:
        return {name: rate for name, rate in super().qos().items() if rate > self.coding.ignored_up_to}

    def _write(self, rate: RateField, codes: Codes) -> None:
        unit_name = rate.parts[0]
        sharing = [other for other in self.layout.rates.values() if other.parts[0] == unit_name]
        rates = [
            self.coding.decode(codes if other is rate else self.codes_of(other), self.sent_by) for other in sharing
        ]
        unit = self.coding.unit_for(rates)
        if unit is None:
            raise ValueError(f"{' and '.join(map(format_rate, rates))} share one unit octet, and no unit gives both")
        self.setfieldval(unit_name, unit)
        for other, value in zip(sharing, rates, strict=True):
            self.setfieldval(other.parts[1], value // self.coding.unit(unit))


def _value(rate: str) -> RatePartField:
    return RatePartField(f"{rate}_value", 0, 16, RATE_LABELS[rate])


class ExtendedEpsQos(ExtendedIe):
    """Extended quality of service, TS 24.301 9.9.4.30. Rates above 10 Gbps."""

    name = "Extended EPS QoS"
    clause = "TS 24.301 9.9.4.30"
    lengths = (10,)
    coding = EXTENDED_QOS_RATE
    fields_desc = [
        RatePartField("mbr_unit", 0, 8, "Unit for MBR"),
        _value("mbr_ul"),
        _value("mbr_dl"),
        RatePartField("gbr_unit", 0, 8, "Unit for GBR"),
        _value("gbr_ul"),
        _value("gbr_dl"),
        *(RateField(rate, EXTENDED_QOS_RATE, (f"{rate[:3]}_unit", f"{rate}_value")) for rate in BEARER_RATES),
        *COMMON_FIELDS,
    ]


class ExtendedApnAmbr(ExtendedIe):
    """Extended APN aggregate maximum bit rate, TS 24.301 9.9.4.29. Rates above 65280 Mbps."""

    name = "Extended APN-AMBR"
    clause = "TS 24.301 9.9.4.29"
    lengths = (6,)
    coding = EXTENDED_AMBR_RATE
    fields_desc = [
        RatePartField("ambr_dl_unit", 0, 8, "Unit for APN-AMBR downlink"),
        _value("ambr_dl"),
        RatePartField("ambr_ul_unit", 0, 8, "Unit for APN-AMBR uplink"),
        _value("ambr_ul"),
        *(RateField(rate, EXTENDED_AMBR_RATE, (f"{rate}_unit", f"{rate}_value")) for rate in ("ambr_dl", "ambr_ul")),
        *COMMON_FIELDS,
    ]


def combine(ordinary: QosIe | None, extended: ExtendedIe) -> tuple[dict[str, Any], list[IeFinding]]:
    """The values and the findings of an ordinary IE and its extended one, which overrides it rate by rate."""
    qos = ordinary.qos() if ordinary else {}
    ignored = ordinary.ignored() if ordinary else {}
    findings = [*(ordinary.findings() if ordinary else ()), *extended.findings()]
    # Rules between rates hold for the combination, not for either IE.
    findings = [finding for finding in findings if finding.code != RATE_GBR_ABOVE_MBR.code]
    top = extended.coding.ignored_up_to
    for name, rate in extended.qos().items():
        said = f"{RATE_LABELS[name]}: {extended.name} gives {format_rate(rate)}"
        if name in ignored:
            findings.append(RATE_IGNORED(f"{said}, which is ignored: {ignored[name]}", extended.clause))
        elif qos.get(name) != top:
            found = f"gives {format_rate(qos[name])}, not {format_rate(top)}" if name in qos else "has no such rate"
            findings.append(RATE_UNSATURATED(f"{said}, but the ordinary IE {found}", extended.clause))
        qos[name] = rate
    findings += rate_findings({name: qos[name] for name in qos if name not in ignored}, False, extended.clause)
    return qos, findings
