"""From a log of outages to the rates that the models take."""
