"""Where records go: pins, MQTT and the terminal."""
