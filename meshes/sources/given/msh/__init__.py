"""The .msh format: its sections, its elements and groups, and its curved facets."""
