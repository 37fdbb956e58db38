"""How a comparison of integrators is asked for, and shown."""
