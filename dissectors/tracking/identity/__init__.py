"""Whose a message is, and which bearer it names."""
