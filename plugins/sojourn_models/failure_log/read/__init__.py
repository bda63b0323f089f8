"""From a log's file to its outages."""
