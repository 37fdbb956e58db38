"""Run every combination of some keys' values."""
