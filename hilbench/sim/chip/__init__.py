"""This package models the part, and is written from its datasheets."""
