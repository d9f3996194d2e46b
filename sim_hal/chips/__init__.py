"""Chips and instruments at register or command level."""
