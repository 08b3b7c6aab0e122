"""Pipe sizing and layout."""
