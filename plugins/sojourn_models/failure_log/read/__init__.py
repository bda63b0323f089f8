"""The logs that particular tools export."""
