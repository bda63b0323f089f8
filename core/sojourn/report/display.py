"""What a `Result` calls to display itself."""

from sojourn.report.answer import answer
from sojourn.report.charts.selection import main_figure
from sojourn.report.html.notebook import summary_html
from sojourn.report.html.page import write_report

__all__ = ["answer", "main_figure", "summary_html", "write_report"]
