"""Read columns of numbers from CSV, TSV and xlsx files, as people save them."""

from .reader import read_log
from .request import FORMAT_KEYS, Column, LogFormat

__all__ = ["FORMAT_KEYS", "Column", "LogFormat", "read_log"]
