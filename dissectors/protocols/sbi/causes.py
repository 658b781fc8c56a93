"""The causes of the service-based interfaces in words, and what kind each is."""

from typing import Final

from dissectors.model.steps import Cause, Nature
from dissectors.protocols.http.messages import HttpMessage
from dissectors.protocols.sbi.readings import Problem

_SHOWN_CHARACTERS: Final = 120
_SERVER_ERROR: Final = 500
# Of a release (TS 29.502 6.1.6.3.8). All others are normal.
_FAULTS: Final = frozenset(
    """INSUFFICIENT_UP_RESOURCES REL_DUE_TO_UPF_NOT_RESPONDING REL_DUE_TO_SMF_NOT_SUPPORT_PSETR NOT_RESPONDING
    REL_DUE_TO_NETWORK_FAILURE REL_DUE_TO_UNSPECIFIED_FAILURE REL_DUE_TO_CONTEXT_NOT_FOUND HO_FAILURE""".split()  # noqa: SIM905
)


def printable(text: str) -> str:
    """JSON may hold control characters and lone surrogates, and be of any length."""
    return ascii(text[:_SHOWN_CHARACTERS])[1:-1] if not text.isprintable() else text[:_SHOWN_CHARACTERS]


def release_cause(name: str | None) -> Cause | None:
    return Cause(printable(name), Nature.FAULT if name in _FAULTS else Nature.NORMAL) if name else None


def failure(text: str) -> Cause:
    return Cause(printable(text), Nature.FAULT)


def refusal(problem: Problem, http: HttpMessage) -> Cause:
    """The detail is free text, which often names the subscriber: it serves only where there is no cause."""
    words = printable(problem.cause or problem.detail or "")
    status = f"HTTP {problem.status or 'error'}"
    text, path = f"{words} ({status})" if words else status, (http.path or "").partition("?")[0]
    resource = printable(f"{http.method or ''} {path}".strip()) if path else None
    general, is_servers = None if problem.cause else status, (problem.status or 0) >= _SERVER_ERROR
    return Cause(text, Nature.FAULT, general=general, resource=resource, is_for_a_peer=is_servers)
