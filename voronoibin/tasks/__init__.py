"""From file to file, one at a time or in batches, as the command line asks for."""
