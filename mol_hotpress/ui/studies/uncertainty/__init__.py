"""How a study of uncertainty is asked for, and shown."""
