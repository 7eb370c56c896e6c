"""Reader modules on a serial port: a pure codec for each family, and one transport."""
