"""Tables, as text or in any format that astropy knows."""
