"""From evidence to conditions, and from conditions to sound and light."""
