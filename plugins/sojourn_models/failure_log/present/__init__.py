"""A fit as text, as a page and as a study."""
