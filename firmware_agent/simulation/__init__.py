"""A seeded, physical model of sleepers, tags and a reader."""
