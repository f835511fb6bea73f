"""Where the water goes: particles carried through the discrete velocity, cell by cell."""
