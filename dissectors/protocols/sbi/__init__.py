"""The 5G service-based interfaces: HTTP messages to steps."""
