"""Training a network: the data set, the loop, augmentation, checkpoints and several processes."""
