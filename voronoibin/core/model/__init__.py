"""The one model of a bin's S/N, and which pixels it can use."""
