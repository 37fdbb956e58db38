"""How a fit is asked for, and shown."""
