"""Units: reading quantities in any of them, and showing numbers in an engineer's."""
