"""A result's dataset: its layout, and how it is written and read."""
