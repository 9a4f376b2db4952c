"""Lets a handler or a PLC start units and read their results, over Modbus TCP or as text lines."""
