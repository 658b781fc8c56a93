"""GTP-C, in its three versions."""
