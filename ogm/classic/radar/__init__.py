"""What the detectors for radar images share."""
