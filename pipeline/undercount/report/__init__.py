"""The report for publication: one offline page and one table, both under disclosure control."""

from undercount.report.publish import report_files, write_report

__all__ = ["report_files", "write_report"]
