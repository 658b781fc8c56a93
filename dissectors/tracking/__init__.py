"""From messages to subscribers and bearers. Nothing here knows a wire format."""
