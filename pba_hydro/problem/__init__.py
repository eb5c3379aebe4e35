"""What a user poses: the box, its fields, and starts."""
