"""Constants of nature, as plain numbers."""

LIGHT_SPEED = 299792.458
"""In km/s."""
