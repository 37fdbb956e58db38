"""Read columns of numbers from CSV, TSV and xlsx files, as people and loggers save them."""

from .log import Log
from .reader import read_log
from .request import DISTANCE, TIME, Column, LogFormat, layout_of, option_keys

__all__ = ["DISTANCE", "TIME", "Column", "Log", "LogFormat", "layout_of", "option_keys", "read_log"]
