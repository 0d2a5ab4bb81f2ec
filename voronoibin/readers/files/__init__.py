"""Open files, be they compressed, damaged or in any encoding."""
