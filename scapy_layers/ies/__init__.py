"""The QoS information elements, one Scapy layer each."""
