"""The results of Oh (2019), computed again and set beside the published ones."""
