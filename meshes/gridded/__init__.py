"""Make a serial mesh follow the planes across which gridded data jump."""
