"""Studies as text, and models as the data that the page builds its form from."""
