"""The 5G service-based interfaces: TCP streams to HTTP messages, and those to service operations and their values."""
