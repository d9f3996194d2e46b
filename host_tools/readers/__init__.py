"""Readers for pack files, tester logs and load profiles as people save them."""
