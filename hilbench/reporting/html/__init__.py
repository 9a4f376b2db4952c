"""Renders the templates and the plots of every page."""
