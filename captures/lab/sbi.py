"""The service-based interfaces: HTTP/2 connections, and the exchanges of one UE on them."""

import json
import struct
from base64 import b64encode
from typing import Any

from hpack import Encoder
from scapy.layers.inet import TCP
from scapy.packet import Raw

from captures.lab.eps import Values
from captures.lab.fivegs import AMF
from captures.lab.pfcp import SMF
from captures.lab.trace import Trace
from scapy_layers.carriers import ip_frame
from scapy_layers.rates import parse_rate

UDM, PCF, AF, SCP, HOME_SMF = "192.0.2.21", "192.0.2.22", "192.0.2.23", "192.0.2.24", "192.0.2.25"
PORT = 80  # where Wireshark finds HTTP/2 by itself
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
DATA, HEADERS, RST_STREAM, SETTINGS, PUSH_PROMISE, WINDOW_UPDATE, CONTINUATION = 0, 1, 3, 4, 5, 8, 9
END_STREAM, END_HEADERS, PADDED, PRIORITY = 0x01, 0x04, 0x08, 0x20
NAS, NGAP = "application/vnd.3gpp.5gnas", "application/vnd.3gpp.ngap"
_SEGMENT_OCTETS = 1400
_FRAME_OCTETS = 2**14
_BOUNDARY = "=-lab"
_SLICE = {"sst": 1}
_PLMN = {"mcc": "001", "mnc": "01"}
_RATE_NAMES = {"mbr_ul": "maxbrUl", "mbr_dl": "maxbrDl", "gbr_ul": "gbrUl", "gbr_dl": "gbrDl"}

Parts = dict[str, tuple[str, bytes]]  # by content id: the type and the octets


def frame(kind: int, flags: int, stream: int, payload: bytes = b"") -> bytes:
    return struct.pack("!IBI", len(payload) << 8 | kind, flags, stream) + payload


def body_of(document: Any, parts: Parts | None = None) -> tuple[str, bytes]:
    """The content type, and the octets."""
    text = json.dumps(document).encode()
    if not parts:
        return "application/json", text
    sections = [b"Content-Type: application/json\r\n\r\n" + text]
    sections += [
        f"Content-Id: {name}\r\nContent-Type: {kind}\r\n\r\n".encode() + data for name, (kind, data) in parts.items()
    ]
    delimiter = f"--{_BOUNDARY}".encode()
    body = b"".join(b"%b\r\n%b\r\n" % (delimiter, section) for section in sections) + delimiter + b"--\r\n"
    return f'multipart/related; boundary="{_BOUNDARY}"', body


class TcpConnection:
    def __init__(self, trace: Trace, interface: str, client: str, server: str, port: int = PORT) -> None:
        self.trace, self.interface = trace, interface
        self._ends = (client, 40000 + trace.next_sequence() % 20000), (server, port)
        self._sequences = [1000, 5000]

    def shake_hands(self) -> None:
        self.segment(b"", False, "S")
        self.segment(b"", True, "SA")

    def segment(self, data: bytes, back: bool = False, flags: str = "PA") -> None:
        (source, source_port), (destination, port) = self._ends[back], self._ends[not back]
        sequence, acknowledged = self._sequences[back], self._sequences[not back] if "A" in flags else 0
        header = TCP(sport=source_port, dport=port, flags=flags, seq=sequence, ack=acknowledged, window=65535)
        self.trace.add(self.interface, ip_frame(source, destination) / header / Raw(data))
        self._sequences[back] += len(data) + ("S" in flags or "F" in flags)

    def send(self, data: bytes, back: bool = False, size: int = _SEGMENT_OCTETS) -> None:
        for at in range(0, len(data), size):
            self.segment(data[at : at + size], back)
            if self.trace.acknowledges:
                self.segment(b"", not back, flags="A")


class Http2Connection(TcpConnection):
    def __init__(self, trace: Trace, interface: str, client: str, server: str, port: int = PORT) -> None:
        super().__init__(trace, interface, client, server, port)
        self.authority = f"{server}:{port}"
        self.encoders = Encoder(), Encoder()
        self._stream = -1
        self.shake_hands()
        self.send(PREFACE + frame(SETTINGS, 0, 0))
        self.send(frame(SETTINGS, 0, 0), back=True)

    def request(self, method: str, path: str, document: Any = None, parts: Parts | None = None) -> int:
        """Gives the stream."""
        self._stream += 2
        fields = [(":method", method), (":scheme", "http"), (":authority", self.authority), (":path", path)]
        self._message(self._stream, False, fields, document, parts)
        return self._stream

    def respond(
        self, stream: int, status: int, document: Any = None, parts: Parts | None = None, location: str | None = None
    ) -> None:
        fields = [(":status", str(status)), *([("location", location)] if location else [])]
        self._message(stream, True, fields, document, parts)

    def _message(
        self, stream: int, back: bool, fields: list[tuple[str, str]], document: Any, parts: Parts | None
    ) -> None:
        body = b""
        if document is not None:
            kind, body = body_of(document, parts)
            fields = [*fields, ("content-type", kind), ("content-length", str(len(body)))]
        self.send(
            frame(HEADERS, END_HEADERS | END_STREAM * (not body), stream, self.encoders[back].encode(fields)), back
        )
        for at in range(0, len(body), _FRAME_OCTETS):
            end = at + _FRAME_OCTETS
            self.send(frame(DATA, END_STREAM * (end >= len(body)), stream, body[at:end]), back)


def bit_rate(rate: str | int) -> str:
    bits = int(parse_rate(rate))
    size, unit = next(each for each in ((10**6, "Mbps"), (1000, "Kbps"), (1, "bps")) if not bits % each[0])
    return f"{bits // size} {unit}"


def ambr_json(qos: Values, name: str = "ambr") -> Values:
    return {"uplink": bit_rate(qos[f"{name}_ul"]), "downlink": bit_rate(qos[f"{name}_dl"])}


def qos_json(qos: Values) -> Values:
    arp = {"priorityLevel": qos.get("priority", 15), "preemptCap": "NOT_PREEMPT", "preemptVuln": "PREEMPTABLE"}
    rates = {theirs: bit_rate(qos[ours]) for ours, theirs in _RATE_NAMES.items() if ours in qos}
    return {"5qi": qos["qci"], "arp": arp, **rates}


def _session_rules(qos: Values) -> Values:
    return {"sessRules": {"1": {"sessRuleId": "1", "authSessAmbr": ambr_json(qos), "authDefQos": qos_json(qos)}}}


class Core:
    """The network functions, as they speak of one UE. QoS is given as everywhere in the lab."""

    def __init__(self, trace: Trace, imsi: str, through_scp: bool = False) -> None:
        self.trace, self.supi = trace, f"imsi-{imsi}"
        self._through_scp = through_scp
        self._connections: dict[tuple[str, str, str], Http2Connection] = {}

    def exchange(
        self,
        interface: str,
        ends: tuple[str, str],
        line: str,
        document: Any = None,
        parts: Parts | None = None,
        status: int | None = 204,
        answer: Any = None,
        answer_parts: Parts | None = None,
        location: str | None = None,
    ) -> None:
        """`line` is the method and the path. With no status, the request stays unanswered."""
        hops = [(ends[0], SCP), (SCP, ends[1])] if self._through_scp else [ends]
        connections = [self._connection(interface, *hop) for hop in hops]
        streams = [each.request(*line.split(), document, parts) for each in connections]
        if status:
            for connection, stream in reversed(list(zip(connections, streams, strict=True))):
                connection.respond(stream, status, answer, answer_parts, location and f"http://{ends[1]}{location}")

    def _connection(self, *key: str) -> Http2Connection:
        if key not in self._connections:
            self._connections[key] = Http2Connection(self.trace, *key)
        return self._connections[key]

    def reconnect(self) -> None:
        self._connections.clear()

    def _reference(self, session: int) -> str:
        return f"{self.supi[-4:]}-{session}"

    def _policy(self, session: int) -> str:
        return f"/npcf-smpolicycontrol/v1/sm-policies/{self._reference(session)}"

    def context(self, session: int) -> str:
        return f"/nsmf-pdusession/v1/sm-contexts/{self._reference(session)}"

    def _callback(self, session: int) -> str:
        return f"/callbacks/{self._reference(session)}"

    def _about(self, session: int, dnn: str) -> Values:
        return {"supi": self.supi, "pduSessionId": session, "dnn": dnn}

    def register(self, subscribed: Values, authorised: Values | None = None) -> None:
        """Each has `ue_ambr_ul` and `ue_ambr_dl`."""
        ambr, path = ambr_json(subscribed, "ue_ambr"), "/npcf-am-policy-control/v1/policies"
        line = f"GET /nudm-sdm/v2/{self.supi}/am-data"
        self.exchange("N10", (AMF, UDM), line, status=200, answer={"subscribedUeAmbr": ambr})
        request = {
            "supi": self.supi,
            "notificationUri": f"http://{AMF}{self._callback(0)}",
            "ueAmbr": ambr,
            "suppFeat": "4",
        }
        answer = {"ueAmbr": ambr_json(authorised or subscribed, "ue_ambr"), "suppFeat": "4"}
        location = f"{path}/{self._reference(0)}"
        self.exchange("N15", (AMF, PCF), f"POST {path}", request, status=201, answer=answer, location=location)

    def subscribe(self, **dnns: Values) -> None:
        profiles = {dnn: {"5gQosProfile": qos_json(qos), "sessionAmbr": ambr_json(qos)} for dnn, qos in dnns.items()}
        answer = [{"singleNssai": _SLICE, "dnnConfigurations": profiles}]
        self.exchange("N10", (SMF, UDM), f"GET /nudm-sdm/v2/{self.supi}/sm-data", status=200, answer=answer)

    def create_context(self, session: int, dnn: str, nas: bytes) -> None:
        path = "/nsmf-pdusession/v1/sm-contexts"
        request = self._about(session, dnn) | {
            "servingNfId": "00000000-0000-4000-8000-000000000001",
            "servingNetwork": _PLMN,
            "anType": "3GPP_ACCESS",
            "smContextStatusUri": f"http://{AMF}{self._callback(session)}",
            "n1SmMsg": {"contentId": "nas"},
        }
        location = f"{path}/{self._reference(session)}"
        self.exchange("N11", (AMF, SMF), f"POST {path}", request, {"nas": (NAS, nas)}, 201, {}, location=location)

    def transfer(self, session: int, nas: bytes, kind: str, ngap: bytes) -> None:
        content = {"ngapIeType": kind, "ngapData": {"contentId": "ngap"}}
        request = {
            "n1MessageContainer": {"n1MessageClass": "SM", "n1MessageContent": {"contentId": "nas"}},
            "n2InfoContainer": {
                "n2InformationClass": "SM",
                "smInfo": {"pduSessionId": session, "n2InfoContent": content},
            },
            "pduSessionId": session,
        }
        line, parts = (
            f"POST /namf-comm/v1/ue-contexts/{self.supi}/n1-n2-messages",
            {"nas": (NAS, nas), "ngap": (NGAP, ngap)},
        )
        self.exchange("N11", (SMF, AMF), line, request, parts, 200, {"cause": "N1_N2_TRANSFER_INITIATED"})

    def update_context(self, session: int, kind: str, ngap: bytes) -> None:
        line = f"POST {self.context(session)}/modify"
        request = {"n2SmInfo": {"contentId": "ngap"}, "n2SmInfoType": kind}
        self.exchange("N11", (AMF, SMF), line, request, {"ngap": (NGAP, ngap)})

    def release_context(self, session: int) -> None:
        self.exchange("N11", (AMF, SMF), f"POST {self.context(session)}/release", {})

    def create_home_session(self, session: int, dnn: str, address: str, qos: Values, rules: bytes) -> None:
        path = "/nsmf-pdusession/v1/pdu-sessions"
        request = self._about(session, dnn) | {"vsmfPduSessionUri": f"http://{SMF}{self._callback(session)}"}
        flow = {
            "qfi": 1,
            "qosRules": b64encode(rules).decode(),
            "qosFlowProfile": qos_json(qos),
            "defaultQosRuleInd": True,
        }
        answer = {"sessionAmbr": ambr_json(qos), "qosFlowsSetupList": [flow], "ueIpv4Address": address}
        location = f"{path}/{self._reference(session)}"
        self.exchange("N16", (SMF, HOME_SMF), f"POST {path}", request, status=201, answer=answer, location=location)

    def open_policy(self, session: int, dnn: str, address: str, subscribed: Values, decided: Values | str) -> None:
        """`decided` is the QoS, or the cause of a refusal."""
        request = self._about(session, dnn) | {
            "notificationUri": f"http://{SMF}{self._callback(session)}",
            "ipv4Address": address,
            "subsSessAmbr": ambr_json(subscribed),
            "subsDefQos": qos_json(subscribed),
        }
        asked = "N7", (SMF, PCF), "POST /npcf-smpolicycontrol/v1/sm-policies", request
        if isinstance(decided, str):
            self.exchange(*asked, status=403, answer={"status": 403, "cause": decided})
        else:
            self.exchange(*asked, status=201, answer=_session_rules(decided), location=self._policy(session))

    def notify(self, session: int, decision: Values) -> None:
        request = {"resourceUri": f"http://{PCF}{self._policy(session)}", "smPolicyDecision": decision}
        self.exchange("N7", (PCF, SMF), f"POST {self._callback(session)}/update", request)

    def change_session(self, session: int, qos: Values) -> None:
        self.notify(session, _session_rules(qos))

    def install(self, session: int, name: str, qos: Values, *flows: str, precedence: int = 10) -> None:
        infos = [{"flowDescription": flow, "flowDirection": "BIDIRECTIONAL"} for flow in flows]
        rule = {"pccRuleId": name, "precedence": precedence, "refQosData": [name], "flowInfos": infos}
        self.notify(session, {"pccRules": {name: rule}, "qosDecs": {name: {"qosId": name, **qos_json(qos)}}})

    def change_decision(self, session: int, name: str, change: Values) -> None:
        rates = {theirs: bit_rate(change[ours]) for ours, theirs in _RATE_NAMES.items() if ours in change}
        self.notify(session, {"qosDecs": {name: {"qosId": name, **rates}}})

    def remove(self, session: int, name: str) -> None:
        self.notify(session, {"pccRules": {name: None}, "qosDecs": {name: None}})

    def report_failure(self, session: int, name: str, code: str = "RES_ALLO_FAIL") -> None:
        request = {"ruleReports": [{"pccRuleIds": [name], "ruleStatus": "INACTIVE", "failureCode": code}]}
        self.exchange("N7", (SMF, PCF), f"POST {self._policy(session)}/update", request, status=200, answer={})

    def close_policy(self, session: int) -> None:
        self.exchange("N7", (SMF, PCF), f"POST {self._policy(session)}/delete", {})

    def ask_for_media(self, dnn: str, address: str, rate: str, *flows: str, refusal: str | None = None) -> None:
        path, parts = "/npcf-policyauthorization/v1/app-sessions", {"1": {"fNum": 1, "fDescs": list(flows)}}
        media = {
            "medCompN": 1,
            "medType": "AUDIO",
            "marBwUl": bit_rate(rate),
            "marBwDl": bit_rate(rate),
            "medSubComps": parts,
        }
        data = {
            "dnn": dnn,
            "ueIpv4": address,
            "notifUri": f"http://{AF}/media",
            "suppFeat": "0",
            "medComponents": {"1": media},
        }
        asked = "N5", (AF, PCF), f"POST {path}", {"ascReqData": data}
        if refusal:
            self.exchange(*asked, status=403, answer={"status": 403, "cause": refusal})
        else:
            self.exchange(
                *asked, status=201, answer={"ascReqData": data}, location=f"{path}/{self.trace.next_sequence()}"
            )
