"""From a case to its solutions, on one mesh after another."""
