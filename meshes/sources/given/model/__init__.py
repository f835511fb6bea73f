"""The model that a .geo script describes: its mesh sizes and its true surfaces."""
