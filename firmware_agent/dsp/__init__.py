"""Signal stages: one to a file, arrays in and out."""
