"""The linear systems of the three balances: their slopes, and their solution."""
