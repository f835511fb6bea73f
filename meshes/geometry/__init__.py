"""Shapes and their true surfaces."""
