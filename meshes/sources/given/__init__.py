"""Meshes and models that users bring, with their groups."""
