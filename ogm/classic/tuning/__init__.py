"""Searching for the best parameters of the hand-crafted sensor models."""
