"""Reading and writing files safely: limits, damage, compression and atomic writes."""
