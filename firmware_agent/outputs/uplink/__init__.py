"""What the unit tells an MQTT broker, and how others read it."""
