"""From a log's file to its outages. `log.read_log` is the way in."""
