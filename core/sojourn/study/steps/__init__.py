"""Studies of several models. The steps are joined into one model, which is all that the rest sees."""
