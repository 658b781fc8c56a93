"""Which service operation an exchange is: by its path, or by its body where the path is hidden or is a callback's."""

import re
from enum import Enum
from functools import cache
from typing import Any, Final, NamedTuple
from urllib.parse import unquote

from dissectors.protocols.http.messages import HttpMessage


class Operation(Enum):
    """Each with its interface and its name."""

    GET_AM_DATA = "N10", "Get AM Data"  # TS 29.503 5.2.2.2
    GET_SM_DATA = "N10", "Get SM Data"
    GET_DATA_SETS = "N10", "Get Data Sets"
    NOTIFY_DATA_CHANGE = "N10", "Data Change Notification"
    QUERY_AM_DATA = "Nudr", "Query AM Data"  # TS 29.505 5.2
    QUERY_SM_DATA = "Nudr", "Query SM Data"
    QUERY_DATA_SETS = "Nudr", "Query Data Sets"
    CREATE_AM_POLICY = "N15", "Create AM Policy"  # TS 29.507 4.2
    UPDATE_AM_POLICY = "N15", "Update AM Policy"
    DELETE_AM_POLICY = "N15", "Delete AM Policy"
    NOTIFY_AM_POLICY = "N15", "AM Policy Update Notification"
    TERMINATE_AM_POLICY = "N15", "AM Policy Termination"
    CREATE_SM_POLICY = "N7", "Create SM Policy"  # TS 29.512 4.2
    UPDATE_SM_POLICY = "N7", "Update SM Policy"
    DELETE_SM_POLICY = "N7", "Delete SM Policy"
    NOTIFY_SM_POLICY = "N7", "SM Policy Update Notification"
    TERMINATE_SM_POLICY = "N7", "SM Policy Termination"
    CREATE_SM_CONTEXT = "N11", "Create SM Context"  # TS 29.502 5.2.2
    UPDATE_SM_CONTEXT = "N11", "Update SM Context"
    RELEASE_SM_CONTEXT = "N11", "Release SM Context"
    NOTIFY_STATUS = "N11", "SM Context Status Notification"  # N16 has the same body: only the callback URI tells
    TRANSFER_N1_N2 = "N11", "N1N2 Message Transfer"  # TS 29.518 5.2.2.3
    CREATE_PDU_SESSION = "N16", "Create PDU Session"  # TS 29.502 5.2.2.7 to 5.2.2.9
    UPDATE_PDU_SESSION = "N16", "Update PDU Session"
    UPDATE_VISITED_SESSION = "N16", "Update Visited PDU Session"
    RELEASE_PDU_SESSION = "N16", "Release PDU Session"
    CREATE_APP_SESSION = "N5", "Create App Session"  # TS 29.514 4.2
    UPDATE_APP_SESSION = "N5", "Update App Session"
    DELETE_APP_SESSION = "N5", "Delete App Session"
    NOTIFY_APP_SESSION = "N5", "App Session Event Notification"
    TERMINATE_APP_SESSION = "N5", "App Session Termination"

    def __init__(self, interface: str, title: str) -> None:
        self.interface = interface
        self.title = title


class Call(NamedTuple):
    operation: Operation
    ue: str | None = None  # as the path names it
    reference: str | None = None  # of the policy, context or session; unique only within the node that gave it


_O: Final = Operation
_UE: Final = "(?P<ue>[^/]+)"
_ID: Final = "(?P<reference>[^/]+)"
_PROVISIONED: Final = f"subscription-data/{_UE}/[^/]+/provisioned-data"
# By service: the method, and the path behind the version.
_PATHS: Final = {
    "nudm-sdm": (
        ("GET", f"{_UE}/am-data", _O.GET_AM_DATA),
        ("GET", f"{_UE}/sm-data", _O.GET_SM_DATA),
        ("GET", f"(?!shared-data|group-data|multiple-){_UE}", _O.GET_DATA_SETS),
    ),
    "nudr-dr": (
        ("GET", f"{_PROVISIONED}/am-data", _O.QUERY_AM_DATA),
        ("GET", f"{_PROVISIONED}/sm-data", _O.QUERY_SM_DATA),
        ("GET", _PROVISIONED, _O.QUERY_DATA_SETS),
    ),
    "npcf-am-policy-control": (
        ("POST", "policies", _O.CREATE_AM_POLICY),
        ("POST", f"policies/{_ID}/update", _O.UPDATE_AM_POLICY),
        ("DELETE", f"policies/{_ID}", _O.DELETE_AM_POLICY),
    ),
    "npcf-smpolicycontrol": (
        ("POST", "sm-policies", _O.CREATE_SM_POLICY),
        ("POST", f"sm-policies/{_ID}/update", _O.UPDATE_SM_POLICY),
        ("POST", f"sm-policies/{_ID}/delete", _O.DELETE_SM_POLICY),
    ),
    "nsmf-pdusession": (
        ("POST", "sm-contexts", _O.CREATE_SM_CONTEXT),
        ("POST", f"sm-contexts/{_ID}/modify", _O.UPDATE_SM_CONTEXT),
        ("POST", f"sm-contexts/{_ID}/release", _O.RELEASE_SM_CONTEXT),
        ("POST", "pdu-sessions", _O.CREATE_PDU_SESSION),
        ("POST", f"pdu-sessions/{_ID}/modify", _O.UPDATE_PDU_SESSION),
        ("POST", f"pdu-sessions/{_ID}/release", _O.RELEASE_PDU_SESSION),
    ),
    "namf-comm": (("POST", f"ue-contexts/{_UE}/n1-n2-messages", _O.TRANSFER_N1_N2),),
    "npcf-policyauthorization": (
        ("POST", "app-sessions", _O.CREATE_APP_SESSION),
        ("PATCH", f"app-sessions/{_ID}", _O.UPDATE_APP_SESSION),
        ("POST", f"app-sessions/{_ID}/delete", _O.DELETE_APP_SESSION),
    ),
}
_SERVICE: Final = re.compile(r"/(n[a-z0-9]+-[a-z0-9_-]+)/v\d+/+")
# Services that send none of our callbacks, and to whose paths none is sent.
_FOREIGN: Final = ("nnrf-", "nausf-", "nnssf-", "nbsf-", "nudsf-", "nchf-", "nudm-ue", "nudr-", "n32c-", "n32f-")
_CREATED: Final = {
    "sm-policies": _O.CREATE_SM_POLICY,
    "sm-contexts": _O.CREATE_SM_CONTEXT,
    "pdu-sessions": _O.CREATE_PDU_SESSION,
    "app-sessions": _O.CREATE_APP_SESSION,
}

# A body is known by members: it has one of each group. The first row that fits holds.
_Marks = tuple[tuple[str, Operation], ...]
_AM_POLICY_URI: Final = "/npcf-am-policy-control/"
_CALLBACKS: Final[_Marks] = (
    ("smPolicyDecision", _O.NOTIFY_SM_POLICY),
    ("resourceUri cause", _O.TERMINATE_SM_POLICY),
    ("resourceUri ueAmbr", _O.NOTIFY_AM_POLICY),
    ("notifyItems", _O.NOTIFY_DATA_CHANGE),
    ("statusInfo", _O.NOTIFY_STATUS),
    ("requestIndication qosFlowsAddModRequestList|qosFlowsRelRequestList|sessionAmbr|n1SmInfoToUe", _O.UPDATE_VISITED_SESSION),
    ("evSubsUri evNotifs", _O.NOTIFY_APP_SESSION),
    ("resUri termCause", _O.TERMINATE_APP_SESSION),
)  # fmt: skip
_REQUESTS: Final[_Marks] = (
    *_CALLBACKS,
    ("smContextStatusUri servingNfId servingNetwork supi|pei", _O.CREATE_SM_CONTEXT),
    ("vsmfPduSessionUri|ismfPduSessionUri dnn", _O.CREATE_PDU_SESSION),
    ("supi pduSessionId dnn notificationUri", _O.CREATE_SM_POLICY),
    ("supi notificationUri ueAmbr", _O.CREATE_AM_POLICY),
    ("repPolicyCtrlReqTriggers|ruleReports|sessRuleReports", _O.UPDATE_SM_POLICY),
    ("n1MessageContainer|n2InfoContainer pduSessionId", _O.TRANSFER_N1_N2),
    ("requestIndication", _O.UPDATE_PDU_SESSION),
    ("n2SmInfoType|n1SmMsg|upCnxState|hoState", _O.UPDATE_SM_CONTEXT),
    ("ascReqData", _O.UPDATE_APP_SESSION),
)
_RESPONSES: Final[_Marks] = (
    ("dnnConfigurations singleNssai", _O.GET_SM_DATA),
    ("subscribedUeAmbr", _O.GET_AM_DATA),
    ("amData|smData", _O.GET_DATA_SETS),
    ("sessRules|pccRules|qosDecs", _O.UPDATE_SM_POLICY),
    ("qosFlowsSetupList", _O.CREATE_PDU_SESSION),
    ("ueAmbr suppFeat", _O.CREATE_AM_POLICY),
    ("n2SmInfoType", _O.UPDATE_SM_CONTEXT),
)


@cache
def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text + "/?")


def _by_path(method: str | None, path: str) -> Call | None:
    path = path.partition("?")[0]
    if service := _SERVICE.search(path):  # behind any prefix: TS 29.501 4.4.1
        for its_method, pattern, operation in _PATHS.get(service[1], ()):
            if method in (None, its_method) and (match := _pattern(pattern).fullmatch(path, service.end())):
                return Call(operation, **{name: unquote(value) for name, value in match.groupdict().items()})
    return None


def _by_body(document: Any, table: _Marks) -> Operation | None:
    members = document[0] if isinstance(document, list) and document else document
    if isinstance(members, dict):
        for marks, operation in table:
            if all(any(members.get(name) is not None for name in group.split("|")) for group in marks.split()):
                return operation
    return None


def reference_in(uri: Any) -> str | None:
    """The last segment of a resource's URI. free5GC gives that alone as a location."""
    if not isinstance(uri, str):
        return None
    return unquote(uri.partition("?")[0].rstrip("/").rpartition("/")[2]) or None


def interest(method: str | None, path: str | None) -> bool | None:
    """Whether an exchange matters; None if only its body can tell, as a callback can have any path."""
    if path is None:
        return None
    if _by_path(method, path):
        return True
    service = _SERVICE.search(path)
    return None if method in (None, "POST") and not (service and service[1].startswith(_FOREIGN)) else False


def _of_request(request: HttpMessage) -> Call | None:
    document = request.document if isinstance(request.document, dict) else {}
    if request.path and (call := _by_path(request.method, request.path)):
        return call if call.operation is not _O.TRANSFER_N1_N2 or _is_for_a_session(document) else None
    operation = _by_body(document, _CALLBACKS if request.path else _REQUESTS)
    if operation is None or request.method not in (None, "POST", "PATCH"):
        return None
    uri = document.get("resourceUri") or document.get("resUri")
    if isinstance(uri, str):
        uri = uri.removesuffix("/update").removesuffix("/terminate")  # Open5GS appends the callback's own name
    if operation is _O.TERMINATE_SM_POLICY and "/npcf-smpolicycontrol/" not in str(uri):
        if _AM_POLICY_URI not in str(uri):
            return None
        operation = _O.TERMINATE_AM_POLICY
    elif operation is _O.NOTIFY_APP_SESSION:
        uri = str(document["evSubsUri"]).removesuffix("/events-subscription")
    elif operation is _O.UPDATE_APP_SESSION and _has(document["ascReqData"], "notifUri"):
        operation = _O.CREATE_APP_SESSION
    return Call(operation, reference=reference_in(uri))


def _has(members: Any, name: str) -> bool:
    return isinstance(members, dict) and members.get(name) is not None


def _is_for_a_session(document: dict[str, Any]) -> bool:
    """The same transfer carries SMS, positioning and UE policies."""
    return not document or _has(document, "pduSessionId") or _has(document.get("n2InfoContainer"), "smInfo")


def _of_response(response: HttpMessage) -> Call | None:
    """Where the request is missing, or says too little."""
    location = response.location or ""
    collection = location.rstrip("/").rpartition("/")[0].rpartition("/")[2]
    operation = _O.CREATE_AM_POLICY if _AM_POLICY_URI in location else _CREATED.get(collection)
    if operation and response.status in (None, 201):
        return Call(operation)
    operation = _by_body(response.document, _RESPONSES)
    if operation is _O.UPDATE_SM_POLICY and response.status == 201:
        operation = _O.CREATE_SM_POLICY
    return Call(operation) if operation else None


def call_of(message: HttpMessage) -> Call | None:
    """None for every other service. The response to a create has the reference that its location gives."""
    request = message if message.is_request else message.request
    call = _of_request(request) if request else None
    if message.is_request:
        return call
    if call is None and message.path is None:
        call = _of_response(message)
    if call and call.reference is None and message.status in (None, 200, 201):
        return call._replace(reference=reference_in(message.location))
    return call
