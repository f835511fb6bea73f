"""Map files and coordinate systems. Their libraries, the extra [gis], are imported where used."""
