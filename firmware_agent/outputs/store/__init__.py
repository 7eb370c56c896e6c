"""What the unit keeps on disk."""
