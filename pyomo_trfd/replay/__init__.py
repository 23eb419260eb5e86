"""Runs that were made before or elsewhere: how they answer requests, and become data."""
