"""Other systems' network lists, turned into a networks table."""
