"""How right the maps, the labels and the simulator are."""
