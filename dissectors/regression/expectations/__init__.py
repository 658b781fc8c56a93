"""Expectations: what a tester states about bearers, in TOML. See docs/expectations.md."""
