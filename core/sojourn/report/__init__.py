"""A result for people: sentences, tables, figures, the HTML page and exported files."""
