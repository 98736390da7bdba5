"""Reads people's answers files, however a spreadsheet has left them."""
