"""A cell as arrays to draw: its wall, sections through it, and the paths of its flow."""
