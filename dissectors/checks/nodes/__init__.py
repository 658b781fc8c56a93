"""Nodes as a whole: their silences and restarts, and what they make of their requests."""
