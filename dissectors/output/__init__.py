"""Reports and events as text, JSON and CSV."""
