"""The QoS that a bearer would have in the other of EPS and 5GS, which NAS sends along. It goes under `mapped`."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from dissectors.model import limits
from dissectors.model.steps import Reading
from dissectors.protocols.common.readings import read_ies
from scapy_layers.findings import IE_LENGTH, MalformedError
from scapy_layers.ies.eps import ApnAmbr, EpsQos, ExtendedApnAmbr, ExtendedEpsQos
from scapy_layers.ies.fivegs import SessionAmbr
from scapy_layers.nas import pco_framing as pco
from scapy_layers.nas.flows import MappedEpsBearerContext, QosFlowDescription
from scapy_layers.rates import Sender

_EPS_IES = {
    "eps_qos": EpsQos,
    "extended_eps_qos": ExtendedEpsQos,
    "apn_ambr": ApnAmbr,
    "extended_apn_ambr": ExtendedApnAmbr,
}


def _with(reading: Reading, other_id: int | None, other: Reading) -> Reading:
    if not other.qos:
        return reading
    signalled, heeded = (
        ({} if other_id is None else {"id": other_id}) | qos.to_dict() for qos in (other.qos, other.effective)
    )
    qos, effective = replace(reading.qos, mapped=signalled), replace(reading.effective, mapped=heeded)
    return Reading(qos, effective, reading.findings + other.findings, reading.ies + other.ies, reading.voids)


def _faulty(reading: Reading, error: MalformedError, clause: str) -> Reading:
    return replace(reading, findings=(*reading.findings, IE_LENGTH(str(error), clause, "warning")))


@lru_cache(maxsize=limits.CACHED_READINGS)
def mapped_id(description: bytes) -> int:
    """The EPS bearer that a flow's description says it maps to; 0 for none."""
    parameters = {element.name: value for element, value in QosFlowDescription.format.read(description, 3)}
    return (parameters.get("ebi_octet") or b"\0")[0] >> 4


def mapped_bearers(contexts: bytes) -> list[int]:
    found = []
    with suppress(MalformedError):  # `with_mapped_eps` reports it
        for context in MappedEpsBearerContext.split(contexts):
            found.append(context[0] >> 4)
    return found


@lru_cache(maxsize=limits.CACHED_READINGS)
def with_mapped_eps(reading: Reading, ebi: int, contexts: bytes) -> Reading:
    try:
        for context in MappedEpsBearerContext.split(contexts):
            if context[0] >> 4 == ebi:
                ies = {element.name: value for element, value in MappedEpsBearerContext.format.read(context, 4)}
                other = read_ies(Sender.NETWORK, *((layer, ies.get(name)) for name, layer in _EPS_IES.items()))
                return _with(reading, ebi, other)
    except MalformedError as error:
        return _faulty(reading, error, "TS 24.501 9.11.4.8")
    return reading


@lru_cache(maxsize=limits.CACHED_READINGS)
def with_mapped_5gs(reading: Reading, options: bytes) -> Reading:
    """From the protocol configuration options of an ESM message. Of several flows, the first is shown."""
    try:
        found = dict(pco.containers(options))
        described = next(filter(None, map(found.get, pco.FLOW_DESCRIPTIONS)), b"")
        flow = next(QosFlowDescription.split(described), None)
    except MalformedError as error:
        return _faulty(reading, error, "TS 24.008 10.5.6.3")
    other = read_ies(Sender.NETWORK, (QosFlowDescription, flow), (SessionAmbr, found.get(pco.SESSION_AMBR) or None))
    return _with(reading, flow[0] & 63 if flow else None, other)
