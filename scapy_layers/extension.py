"""What Scapy loads as `scapy.layers.qoshark`."""

from scapy_layers import *  # noqa: F403
