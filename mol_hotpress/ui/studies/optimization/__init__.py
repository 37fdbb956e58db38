"""How a search is asked for, and shown."""
