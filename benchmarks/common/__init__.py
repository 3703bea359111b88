"""What the benchmarks share: data splits, scenes, timing and the experiments' tables."""
