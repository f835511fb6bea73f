"""2D shapes that nearly fit: finding the near misses, and snapping them shut."""
