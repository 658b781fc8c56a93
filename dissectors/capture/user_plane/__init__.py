"""GTP-U packets to rows, one by one or a buffer at a time."""
