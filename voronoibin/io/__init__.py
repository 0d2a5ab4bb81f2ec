"""The output file, and exports for other tools."""
