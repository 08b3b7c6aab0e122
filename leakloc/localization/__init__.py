"""Screening, leak search and search zones."""
