"""Scapy layers for the 3GPP QoS information elements."""
