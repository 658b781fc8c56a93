"""The `.qos.json` format: what a capture's bearers were, without anything that differs from run to run."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Final

from dissectors.model.options import Options
from dissectors.model.values import Bearer, Finding, Qos, Report
from dissectors.model.words import ON_MANY_INTERFACES
from dissectors.output.files import replacing
from dissectors.protocols.catalogue import parse_decode_as

FORMAT: Final = 1
SUFFIX: Final = ".qos.json"

Values = dict[str, Any]


class BaselineError(Exception):
    """A baseline that is missing or cannot be read."""


class NewerBaselineError(BaselineError):
    """One that a later release wrote, and that must not be overwritten."""


@dataclass
class StoredBearer:
    system: str
    session: int | None
    id: int | None
    kind: str | None
    linked_id: int | None
    apn: str | None
    state: str
    qos: Values
    signalled: dict[str, list[Values]]  # by protocol and role: each distinct QoS, in order
    findings: list[str]


@dataclass
class StoredSubscriber:
    imsi: str | None
    bearers: list[StoredBearer] = field(default_factory=list)


@dataclass
class Baseline:
    options: Values  # those that the capture is read with
    subscribers: list[StoredSubscriber]
    findings: list[str]  # those that belong to no bearer


def _codes(findings: Iterable[Finding]) -> list[str]:
    return sorted({f"{found.severity} {found.code}" for found in findings})


def _stored(bearer: Bearer, findings: list[Finding]) -> StoredBearer:
    signalled: dict[str, list[Values]] = {}
    for event in bearer.history:
        if event.qos and not event.repeat:
            hop = event.interface if event.protocol in ON_MANY_INTERFACES else None
            said = signalled.setdefault(" ".join(filter(None, (event.protocol, hop, event.role))), [])
            if said[-1:] != [event.qos.to_dict()]:
                said.append(event.qos.to_dict())
    naming = (bearer.system, bearer.session, bearer.id, bearer.kind, bearer.linked_id, bearer.apn, bearer.state)
    return StoredBearer(*naming, bearer.qos.to_dict(), dict(sorted(signalled.items())), _codes(findings))


def baseline_of(report: Report, options: Options) -> Baseline:
    findings: dict[int, list[Finding]] = {}
    for found in report.findings:
        findings.setdefault(id(found.bearer), []).append(found)
    subscribers: dict[str, StoredSubscriber] = {}
    for bearer in report.bearers:
        subscriber = subscribers.setdefault(bearer.subscriber, StoredSubscriber(bearer.imsi))
        subscriber.bearers.append(_stored(bearer, findings.get(id(bearer), [])))
    in_order = sorted(subscribers.values(), key=lambda subscriber: subscriber.imsi or "unknown")
    return Baseline(options.stored(), in_order, _codes(findings.get(id(None), [])))


def write(baseline: Baseline, path: Path) -> None:
    with replacing(path) as file:
        file.write(json.dumps({"format": FORMAT, **asdict(baseline)}, indent=2) + "\n")


def read(path: Path) -> Baseline:
    try:
        stored = json.loads(path.read_bytes())  # bytes, so that an editor's byte-order mark or UTF-16 does no harm
    except FileNotFoundError:
        raise BaselineError(f"no baseline {path.name}: write it with 'qoshark snapshot'") from None
    except OSError as error:
        raise BaselineError(f"{path.name}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise BaselineError(f"{path.name} is damaged: {error}") from None
    version = stored.pop("format", None) if isinstance(stored, dict) else None
    if type(version) is int and version > FORMAT:
        raise NewerBaselineError(
            f"{path.name} has format {version}, newer than this release's {FORMAT}: upgrade qoshark"
        )
    try:
        if version != FORMAT or "summary" in stored:
            raise ValueError("it is not a qoshark baseline")
        return _parse(stored)
    except (TypeError, ValueError, KeyError, AttributeError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rpartition("__init__() ")[2]
        raise BaselineError(f"{path.name} is damaged: {reason}") from None


def _expect(value: Any, *kinds: type | None) -> Any:
    if not any(value is None if kind is None else isinstance(value, kind) for kind in kinds):
        raise ValueError(f"{json.dumps(value)[:40]} is of the wrong type")
    return value


def _parse(stored: Values) -> Baseline:
    subscribers = []
    for subscriber in _expect(stored["subscribers"], list):
        bearers = [StoredBearer(**bearer) for bearer in _expect(subscriber["bearers"], list)]
        for bearer in bearers:
            for text in (bearer.system, bearer.kind, bearer.apn, bearer.state, *_expect(bearer.findings, list)):
                _expect(text, str, None)
            for qos in (bearer.qos, *(each for said in bearer.signalled.values() for each in _expect(said, list))):
                for name, value in Qos.from_dict(_expect(qos, dict)).signalled.items():
                    _expect(value, *{"arp": (object,), "profile": (dict,), "mapped": (dict,)}.get(name, (int, str)))
        subscribers.append(StoredSubscriber(_expect(subscriber["imsi"], str, None), bearers))
    for rule in Options().with_stored(_expect(stored["options"], dict)).decode_as:
        parse_decode_as(rule)
    return Baseline(stored["options"], subscribers, [_expect(code, str) for code in _expect(stored["findings"], list)])
