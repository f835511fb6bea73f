"""Pictures. Only `raster` may be imported on every rank: the rest load Matplotlib."""
