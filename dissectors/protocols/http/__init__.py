"""TCP streams to HTTP messages, in both versions."""
