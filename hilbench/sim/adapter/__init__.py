"""This package models the FTDI adapter that drives the I2C bus."""
