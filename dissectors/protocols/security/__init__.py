"""Deciphers NAS with keys that the user or the trace supplies. No key ever leaves this package."""
