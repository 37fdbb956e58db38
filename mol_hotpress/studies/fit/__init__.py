"""Calibrate case keys on the logs of one or more pressings."""
