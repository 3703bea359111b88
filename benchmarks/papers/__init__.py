"""The experiments of the five papers, and the search for the recommended presets."""
