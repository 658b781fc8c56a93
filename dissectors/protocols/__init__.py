"""From payloads to messages: a module for each protocol, registered in the dissector table."""

from dissectors.protocols import gsmtap, gtp, nas_eps, s1ap

__all__ = ["gsmtap", "gtp", "nas_eps", "s1ap"]
