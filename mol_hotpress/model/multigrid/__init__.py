"""Multigrid on lines through the thickness. It serves the balances, and any tracers."""
