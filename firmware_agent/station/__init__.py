"""One screen for all the units on a broker, and a record of what they send."""
