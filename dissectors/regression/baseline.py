"""The `.qos.json` format: what a capture's bearers were, without anything that differs from run to run."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Final

from dissectors.model.options import Options
from dissectors.model.values import Bearer, Finding, Qos
from dissectors.model.words import ON_MANY_INTERFACES
from dissectors.output.files import replacing
from dissectors.output.report import Report
from dissectors.protocols.catalogue import parse_decode_as
from dissectors.regression.coverage import CURRENT, FORMAT_1, Coverage

FORMAT: Final = 2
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
    findings: list[str]  # severity and code; and the check, unless that is the basic one
    access: str | None = None
    end: str | None = None  # normal or abnormal: the words for a cause may change
    filters: list[Values] = field(default_factory=list)
    rules: list[Values] = field(default_factory=list)
    session_type: str | None = None
    slice: str | None = None
    is_refused_early: bool = False


@dataclass
class StoredSubscriber:
    imsi: str | None
    bearers: list[StoredBearer] = field(default_factory=list)


@dataclass
class Baseline:
    options: Values  # those that the capture is read with
    covers: Coverage
    subscribers: list[StoredSubscriber]
    findings: list[str]  # those that belong to no bearer


def _codes(findings: Iterable[Finding]) -> list[str]:
    return sorted({f"{each.severity} {each.code}" + f" {each.check}" * (each.check != "basic") for each in findings})


def _stored(bearer: Bearer, findings: list[Finding]) -> StoredBearer:
    signalled: dict[str, list[Values]] = {}
    for event in bearer.history:
        if event.qos and not event.repeat:
            hop = event.interface if event.protocol in ON_MANY_INTERFACES else None
            said = signalled.setdefault(" ".join(filter(None, (event.protocol, hop, event.role))), [])
            if said[-1:] != [event.qos.to_dict()]:
                said.append(event.qos.to_dict())
    return StoredBearer(
        *(bearer.system, bearer.session, bearer.id, bearer.kind, bearer.linked_id, bearer.apn, bearer.state),
        qos=bearer.qos.to_dict(),
        signalled=dict(sorted(signalled.items())),
        findings=_codes(findings),
        access=bearer.access,
        end=bearer.end and ("normal" if bearer.end.normal else "abnormal"),
        filters=[each.to_dict() for each in bearer.filters],
        rules=[each.to_dict() for each in bearer.rules],
        session_type=bearer.session_type,
        slice=bearer.slice and str(bearer.slice),
        is_refused_early=bearer.is_refused_early,
    )


def baseline_of(report: Report, options: Options) -> Baseline:
    findings: dict[int, list[Finding]] = {}
    for found in report.findings:
        findings.setdefault(id(found.bearer), []).append(found)
    subscribers: dict[str, StoredSubscriber] = {}
    for bearer in report.bearers:
        subscriber = subscribers.setdefault(bearer.subscriber, StoredSubscriber(bearer.imsi))
        subscriber.bearers.append(_stored(bearer, findings.get(id(bearer), [])))
    in_order = sorted(subscribers.values(), key=lambda subscriber: subscriber.imsi or "unknown")
    return Baseline(options.stored(), CURRENT, in_order, _codes(findings.get(id(None), [])))


def write(baseline: Baseline, path: Path) -> None:
    with replacing(path) as file:
        values = {"format": FORMAT, **asdict(baseline), "covers": baseline.covers.to_dict()}
        file.write(json.dumps(values, indent=2) + "\n")


def read(path: Path) -> Baseline:
    try:
        stored = json.loads(path.read_bytes())  # bytes, so that an editor's byte-order mark or UTF-16 does no harm
    except FileNotFoundError:
        raise BaselineError(f"no baseline {path.name}: write it with 'qoshark snapshot'") from None
    except OSError as error:
        raise BaselineError(f"{path.name}: {error.strerror}") from None
    except json.JSONDecodeError as error:
        where = "it is empty" if not error.doc.strip() else f"it is not valid JSON from line {error.lineno} on"
        raise BaselineError(f"{path.name} is damaged: {where}") from None
    except (ValueError, RecursionError):
        raise BaselineError(f"{path.name} is damaged: it is not JSON text") from None
    version = stored.get("format") if isinstance(stored, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise NewerBaselineError(
            f"{path.name} has format {version}, newer than this release's {FORMAT}: upgrade qoshark"
        )
    try:
        if not isinstance(version, int) or version < 1 or "summary" in stored:
            raise _DamageError("it is not a qoshark baseline")
        return _parse(stored, FORMAT_1 if version == 1 else None)
    except _DamageError as error:
        raise BaselineError(f"{path.name} is damaged: {error}") from None


class _DamageError(Exception):
    pass


_NONE: Final = type(None)
_TYPE_WORDS: Final = {
    list: "a list",
    dict: "an object",
    str: "a text",
    int: "a number",
    bool: "true or false",
    _NONE: "null",
}
_BEARER_TYPES: Final[dict[str, tuple[type, ...]]] = {
    **dict.fromkeys(("system", "state"), (str,)),
    **dict.fromkeys(("kind", "apn", "access", "end", "session_type", "slice"), (str, _NONE)),
    "is_refused_early": (bool,),
    **dict.fromkeys(("session", "id", "linked_id"), (int, _NONE)),
    **dict.fromkeys(("qos", "signalled"), (dict,)),
    **dict.fromkeys(("findings", "filters", "rules"), (list,)),
}
_QOS_TYPES: Final = {
    each.name: (dict,) if each.name in ("arp", "profile", "mapped") else (int, str) for each in fields(Qos)
}
_ARP_TYPES: Final = {"priority": int, "may_preempt": bool, "preemptable": bool}


def _checked(value: Any, name: str, *kinds: type) -> Any:
    if not isinstance(value, kinds):
        wanted = " or ".join(_TYPE_WORDS[kind] for kind in kinds)
        raise _DamageError(f"{name!r} has {json.dumps(value)[:40]}, of the wrong type: it takes {wanted}")
    return value


def _part(holder: Values, name: str, *kinds: type) -> Any:
    if name not in holder:
        raise _DamageError(f"it lacks {name!r}")
    return _checked(holder[name], name, *kinds)


def _items(holder: Values, name: str, kind: type) -> list[Any]:
    return [_checked(item, name, kind) for item in _part(holder, name, list)]


def _check_qos(qos: Values) -> None:
    for name, value in qos.items():
        if name not in _QOS_TYPES:
            raise _DamageError(f"a QoS has the unknown key {name!r}")
        _checked(value, name, *_QOS_TYPES[name])
    if "arp" in qos:
        qos["arp"] = {name: _part(qos["arp"], name, kind) for name, kind in _ARP_TYPES.items()}


def _parse_bearer(stored: Values, covers: Coverage) -> StoredBearer:
    """A key that a later release has added is not compared, and so not read."""
    if unknown := stored.keys() - covers.keys:
        raise _DamageError(f"a bearer has the unknown key {min(unknown)!r}")
    names = [name for name in _BEARER_TYPES if name in covers.keys | FORMAT_1.keys]
    bearer = StoredBearer(**{name: _part(stored, name, *_BEARER_TYPES[name]) for name in names})
    for name, kind in (("findings", str), ("filters", dict), ("rules", dict)):
        _items(vars(bearer), name, kind)
    if not all(map(str.split, bearer.signalled)):
        raise _DamageError("'signalled' has a key that names no protocol")
    signalled = [qos for stream in bearer.signalled for qos in _items(bearer.signalled, stream, dict)]
    for qos in (bearer.qos, *signalled, *(_part(rule, "qos", dict) for rule in bearer.rules)):
        _check_qos(qos)
    return bearer


def _parse(stored: Values, covers: Coverage | None) -> Baseline:
    listed = _items(stored, "subscribers", dict)
    if covers is None:
        covers = Coverage(
            *(frozenset(_items(_part(stored, "covers", dict), each.name, str)) for each in fields(Coverage))
        )
    subscribers = [
        StoredSubscriber(
            _part(each, "imsi", str, _NONE), [_parse_bearer(b, covers) for b in _items(each, "bearers", dict)]
        )
        for each in listed
    ]
    options = _part(stored, "options", dict)
    try:
        for rule in Options().with_stored(options).decode_as:
            parse_decode_as(rule)
    except ValueError as error:
        raise _DamageError(str(error)) from None
    except (TypeError, AttributeError):
        raise _DamageError("an option is of the wrong type") from None
    return Baseline(options, covers, subscribers, _items(stored, "findings", str))
