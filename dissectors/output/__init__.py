"""Reports and events as text, JSON, CSV and HTML."""
