"""Baselines of captures, and what differs between two."""
