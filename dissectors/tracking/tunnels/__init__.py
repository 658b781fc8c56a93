"""Tunnel ends: who named each, who was told of it, and until when it was in force."""
