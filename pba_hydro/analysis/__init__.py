"""What results say, and how far they can be trusted."""
