"""What all filters share: holding sensor models, grouping scans for them, and updating a map's tiles."""
