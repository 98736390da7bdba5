"""Reads people's answers files, however a spreadsheet has left them."""

from undercount.clerical.answers.combining import Answers, read_answers

__all__ = ["Answers", "read_answers"]
