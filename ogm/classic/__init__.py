"""Hand-crafted sensor models and the Bayes filter."""
