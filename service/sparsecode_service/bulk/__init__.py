"""Codes whole files: one on this machine, or many on a Ray cluster."""
