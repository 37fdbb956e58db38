"""Figures of a run, and the style that those of the studies share. `figures` offers them all."""
