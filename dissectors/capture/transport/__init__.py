"""Frames to payloads: IP, its tunnels and fragments, UDP, SCTP and TCP."""
