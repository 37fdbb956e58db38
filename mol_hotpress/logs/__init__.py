"""Read columns of numbers from CSV, TSV and xlsx files, as people and loggers save them."""

from .log import Log
from .reader import read_log
from .request import DISTANCE, FORMAT_KEYS, TIME, Column, LogFormat

__all__ = ["DISTANCE", "FORMAT_KEYS", "TIME", "Column", "Log", "LogFormat", "read_log"]
