"""A night or a trip afterwards: as a page, a table, or a file for sleep software."""
