"""Generators that read estimates and yield what they want done."""
