"""Find a drawn domain's narrow gaps before it is meshed, and the sizes that they need."""
