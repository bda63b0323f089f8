"""Search that leaves no candidate out: enumeration, the bounds that shorten it, and its time budget."""
