"""How a sweep is asked for, and shown."""
