"""Maps, which hold the state that filters build up, and their files and pictures."""
