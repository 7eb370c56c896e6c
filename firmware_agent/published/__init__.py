"""The papers' chains as published, for comparison in `replay`."""
