"""NAS messages: their formats as data, and the Scapy layers made from them."""
