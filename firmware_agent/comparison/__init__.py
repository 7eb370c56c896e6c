"""Holds a recording against a reference belt or a sleep study."""
