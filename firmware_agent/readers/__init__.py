"""Live drivers and recording formats, all giving the same `Reads`."""
