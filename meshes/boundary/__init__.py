"""The atlas of the true boundary, and the boundary map (δ_h, ν_h, ñ)."""
