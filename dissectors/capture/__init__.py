"""From files to payloads: containers, link layers, IP and the transports."""
