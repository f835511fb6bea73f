"""The materials and conditions that a case describes, independent of any mesh."""
