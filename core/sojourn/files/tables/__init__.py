"""Tables from delimited text, JSON records and spreadsheets."""
