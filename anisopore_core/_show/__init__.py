"""What the tables and the figures of all results share."""
