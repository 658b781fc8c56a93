"""Capture files, archives and streams, to frames; and frames back to a file."""
