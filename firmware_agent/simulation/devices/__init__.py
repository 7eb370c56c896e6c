"""Simulated readers that speak real protocols, on loopback or a pty."""
