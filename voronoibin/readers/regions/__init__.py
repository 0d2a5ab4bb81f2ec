"""DS9 and CRTF regions as a map."""
