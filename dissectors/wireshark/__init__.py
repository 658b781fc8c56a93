"""Wireshark as a front end (the plugin, packet comments) and as a second decoder (through pyshark)."""
