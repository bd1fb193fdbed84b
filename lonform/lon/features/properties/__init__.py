"""Configuration properties: checked, read, planned and written."""
