"""Requests, their answers, and the procedures that they make up."""
