"""Cells and numbers from CSV and xlsx files, as spreadsheets save them."""
