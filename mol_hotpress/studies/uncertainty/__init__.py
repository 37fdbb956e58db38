"""Find how far uncertain keys spread the results, and which key matters most."""
