"""The built-in grids, and finding a grid or scenario by name or path."""
