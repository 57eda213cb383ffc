"""What each channel measures, and which of them to take."""
