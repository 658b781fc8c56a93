"""QoS per bearer from captures. Start with `analyze`."""

from typing import TYPE_CHECKING, Any

from dissectors.model.values import Arp, Bearer, CaptureError, Event, Finding, Qos
from dissectors.output.report import Report

if TYPE_CHECKING:
    from dissectors.analysis import analyze

__all__ = ["Arp", "Bearer", "CaptureError", "Event", "Finding", "Qos", "Report", "analyze"]


def __getattr__(name: str) -> Any:
    # Scapy is loaded on first use: `qoshark --help` and unrelated pytest runs should not wait for it.
    if name == "analyze":
        from dissectors.analysis import analyze

        return analyze
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def scapy_ext(extension: Any) -> None:
    """Scapy wants this hook in each top-level package. The layers are registered by scapy_layers."""
