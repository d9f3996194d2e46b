"""What each cell holds: its profile, its charge count and its filter."""
