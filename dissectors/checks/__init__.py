"""From bearers to findings: what shows only by comparing messages."""
