"""WiFi channel state, from the tools that capture it."""
