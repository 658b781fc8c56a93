"""Aligned PER, and the parts of the radio-side protocols that concern QoS."""
