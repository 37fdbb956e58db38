"""One self-contained HTML page for a run, several runs or a study."""

from .page import write_report

__all__ = ["write_report"]
