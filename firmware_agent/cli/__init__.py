"""The `breathwatch` command."""
